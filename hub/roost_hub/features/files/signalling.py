"""Signals between an agent and its caller. Each transfer belongs to one caller.

A transfer that an agent offers is its call's caller's. Any other is whoever's signals first.
"""

from typing import Any

import msgspec

from roost_hub.accounts.principal import Principal, agent_as_caller
from roost_hub.agents.presence import Presence, PresenceRecord
from roost_hub.calls.model import PLATFORM
from roost_hub.calls.service import Gate
from roost_hub.core.errors import Refusal
from roost_hub.core.settings import KIB, Settings
from roost_hub.features.files.ice import ice_servers
from roost_hub.store.bus import Bus
from roost_hub.store.bus_messages import Forward
from roost_hub.store.client import Store
from roost_hub.store.old_script import Script
from roost_hub.store.rate_limiter import RateLimiter
from roost_protocol.codes import ErrorCode
from roost_protocol.documents import JSON, InvalidDocument
from roost_protocol.frames import RtcSignal, RtcSignalRelay
from roost_protocol.ids import parse_uuid
from roost_protocol.transfers import HTTP_CALLER, Signal

_LARGEST_SIGNAL = 32 * KIB
_SIGNALS_PER_MINUTE = 600

_CLAIM = Script("features/files/claim")
_BUFFER = Script("features/files/buffer")
_DRAIN = Script("features/files/drain")


class Buffered(msgspec.Struct, omit_defaults=True):
    signal_type: str | None = None
    payload: str | None = None
    signal: Any = None


def transfer_of(frame: RtcSignal | RtcSignalRelay) -> str:
    if isinstance(frame, RtcSignalRelay) or frame.transfer_id:
        return str(frame.transfer_id)
    return f"session {frame.session_id}"


def vouched_for(frame: RtcSignalRelay, caller: str, settings: Settings) -> RtcSignalRelay:
    """The hub alone says whose workspace is meant, and which servers the agent may contact."""
    payload = frame.payload
    if frame.signal_type == Signal.PREPARE_UPLOAD:
        try:
            if "client_id" in (offer := JSON.decode(payload.encode(), dict[str, Any])):
                payload = JSON.encode(offer | {"client_id": caller}).decode()
        except InvalidDocument as error:
            raise Refusal(ErrorCode.VALIDATION_ERROR, f"`payload` is no offer: {error}") from None
    servers = ice_servers(settings, caller)
    return msgspec.structs.replace(frame, payload=payload, client_id=caller, ice_servers=servers)


class Signalling:
    def __init__(
        self, store: Store, presence: Presence, gate: Gate, bus: Bus, settings: Settings
    ) -> None:
        self._store = store
        self._presence = presence
        self._gate = gate
        self._bus = bus
        self._limiter = RateLimiter(store)
        self._settings = settings

    async def check_reach(self, who: Principal, agent_id: str) -> None:
        agent = await self._gate.reachable(who, agent_id)
        if who.only_agent not in (None, agent_id) and not agent.allow_a2a:
            raise Refusal(ErrorCode.FORBIDDEN, "The agent takes no files from agents (allow_a2a)")

    async def to_agent(
        self, agent_id: str, caller: str, frame: RtcSignal | RtcSignalRelay
    ) -> PresenceRecord:
        _check_size(frame)
        if caller != PLATFORM and self._settings.rate_limits == "on":
            refusal = f"A caller may send {_SIGNALS_PER_MINUTE} signals a minute"
            await self._limiter.take(f"signals:{caller}", _SIGNALS_PER_MINUTE, 60, refusal)
        await self.owner_of(agent_id, transfer_of(frame), caller, binds=True)
        return await self._forward(agent_id, frame)

    async def owner_of(
        self, agent_id: str, transfer: str, caller: str, *, binds: bool = False
    ) -> bytes | None:
        """Raises a Refusal if it is not for `caller` to touch."""
        owner: bytes | None = await self._run(_CLAIM, agent_id, transfer, caller, int(binds))
        if owner and caller not in (owner.decode(), PLATFORM):
            raise Refusal(ErrorCode.NOT_FOUND, "You have no such transfer")
        return owner

    async def drain(self, agent_id: str, transfer: str, caller: str) -> list[Buffered]:
        if not await self.owner_of(agent_id, transfer, caller) and caller != PLATFORM:
            return []
        found = await self._run(_DRAIN, agent_id, transfer)
        return [msgspec.json.decode(each, type=Buffered) for each in found]

    async def from_agent(self, agent_id: str, who: Principal, frame: RtcSignal) -> None:
        _check_size(frame)
        if not (frame.session_id or (frame.transfer_id and frame.signal_type)):
            cause = "rtc_signal needs `transfer_id` and `signal_type`, or `session_id` and `signal`"
            raise Refusal(ErrorCode.INVALID_MESSAGE, cause)
        transfer, payload = transfer_of(frame), frame.payload or ""
        if not frame.transfer_id or frame.target_agent_id in (None, HTTP_CALLER):
            kept = Buffered(frame.signal_type, payload if frame.transfer_id else None, frame.signal)
            await self._run(_BUFFER, agent_id, transfer, msgspec.json.encode(kept))
            return
        if not (target := parse_uuid(frame.target_agent_id or "")):
            raise Refusal(ErrorCode.INVALID_AGENT_ID, "target_agent_id is not a UUID")
        relayed = RtcSignalRelay(transfer, agent_id, frame.signal_type or "", payload)
        try:
            if (
                await self.owner_of(agent_id, transfer, PLATFORM)
                == agent_as_caller(target).encode()
            ):
                await self._forward(target, relayed)  # An answer, which needs no right to call.
            else:
                await self.check_reach(who, target)
                caller = agent_as_caller(agent_id)
                await self.to_agent(target, caller, vouched_for(relayed, caller, self._settings))
        except Refusal as refusal:
            if refusal.code != ErrorCode.AGENT_OFFLINE:
                raise

    async def _forward(self, agent_id: str, frame: RtcSignal | RtcSignalRelay) -> PresenceRecord:
        if not (presence := await self._presence.find(agent_id)):
            raise Refusal(ErrorCode.AGENT_OFFLINE, "The agent is not connected")
        if presence.version < 2:
            raise Refusal(ErrorCode.CONFLICT, "The agent speaks version 1, which takes no files")
        if not await self._bus.command(presence.node, Forward(agent_id, frame)):
            raise Refusal(ErrorCode.AGENT_OFFLINE, "The agent's node did not answer", status=502)
        return presence

    async def _run(self, script: Script, agent_id: str, *arguments: str | bytes | int) -> Any:
        return await self._store.run_positional(
            script, self._store.keys.agent(agent_id), *arguments
        )


def _check_size(frame: RtcSignal | RtcSignalRelay) -> None:
    if len(msgspec.json.encode(frame)) > _LARGEST_SIGNAL:
        raise Refusal(ErrorCode.PAYLOAD_TOO_LARGE, f"A signal may have {_LARGEST_SIGNAL} bytes")
