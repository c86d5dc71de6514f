"""Signals between an agent and its caller. Each transfer belongs to one caller and one partition.

A transfer that an agent offers belongs to its call. Any other belongs to whoever signals first.
"""

from typing import Any, TypeVar

import msgspec

from roost_hub.accounts.agent_service import AgentService
from roost_hub.accounts.policy import Action, CallersOwn, Policy
from roost_hub.accounts.principal import PLATFORM, Principal, agent_caller_id
from roost_hub.agents.instances import Instance
from roost_hub.agents.slots import agent_slot
from roost_hub.calls.partitions import Partitions
from roost_hub.core.errors import Refusal
from roost_hub.core.settings import KIB, Settings
from roost_hub.features.files.ice import ice_servers
from roost_hub.features.files.routing import SignalFrame, SignalRouter, transfer_of
from roost_hub.store.client import Store
from roost_hub.store.rate_limiter import RateLimiter
from roost_hub.store.script import Script
from roost_protocol.codes import ErrorCode
from roost_protocol.documents import JSON, InvalidDocument
from roost_protocol.frames import RtcSignal, RtcSignalRelay
from roost_protocol.ids import parse_uuid
from roost_protocol.transfers import HTTP_CALLER, Signal

T = TypeVar("T")

_LARGEST_SIGNAL = 32 * KIB
_SIGNALS_PER_MINUTE = 600


class Buffered(msgspec.Struct, omit_defaults=True):
    signal_type: str | None = None
    payload: str | None = None
    signal: Any = None


class _Owner(msgspec.Struct):
    caller: str
    partition: str


class _ClaimTransfer(Script[_Owner | None]):
    """Give a transfer to `claimant` if it is nobody's, and return whose it is.

    A caller that uses one of its ids again for a new upload moves it to that upload's partition.
    """

    file = "claim_transfer.lua"
    transfer_id: str
    claimant: _Owner | None = None
    is_new_upload: bool = False


class _BufferSignal(Script[None]):
    """Keep an agent's signal for its caller. The longest-silent transfer makes room."""

    file = "buffer_signal.lua"
    transfer_id: str
    signal: bytes


class _Signals(msgspec.Struct):
    signals: list[str]


class _TakeSignals(Script[_Signals]):
    """Remove and return the signals that wait for a transfer's caller."""

    file = "take_signals.lua"
    transfer_id: str


def no_such_transfer() -> Refusal:
    return Refusal(ErrorCode.NOT_FOUND, "You have no such transfer")


class Signalling:
    def __init__(
        self,
        store: Store,
        router: SignalRouter,
        agents: AgentService,
        partitions: Partitions,
        policy: Policy,
        limiter: RateLimiter,
        settings: Settings,
    ) -> None:
        self._store = store
        self._router = router
        self._agents = agents
        self._partitions = partitions
        self._policy = policy
        self._limiter = limiter
        self._settings = settings

    async def check_access(self, who: Principal, agent_id: str) -> None:
        agent = await self._agents.callable(who, agent_id)
        may_delegate = await self._policy.can(who, Action.DELEGATE_TO_AGENT, agent)
        if not may_delegate and who.agent_id != agent_id:
            raise Refusal(ErrorCode.FORBIDDEN, "The agent takes no files from agents (allow_a2a)")

    async def send(
        self,
        who: Principal,
        agent_id: str,
        frame: SignalFrame,
        parent_id: str | None = None,
        end_user: str | None = None,
    ) -> None:
        """Send a caller's signal. The hub alone names the workspace, and the servers to contact."""
        caller = (await self._partitions.chain_of(who, parent_id, end_user)).caller
        owner = await self._claim(who, agent_id, frame, _Owner(caller.id, caller.partition))
        if isinstance(frame, RtcSignalRelay):
            frame = _in_partition(frame, owner.partition)
        servers = ice_servers(self._settings, caller.id)
        await self._router.send(agent_id, msgspec.structs.replace(frame, ice_servers=servers))

    async def send_unchanged(self, who: Principal, agent_id: str, frame: SignalFrame) -> None:
        """Send a signal that the platform or the hub itself has made."""
        caller_id = who.require_caller_id()
        client_id = frame.client_id if isinstance(frame, RtcSignalRelay) else None
        await self._claim(who, agent_id, frame, _Owner(caller_id, client_id or caller_id))
        await self._router.send(agent_id, frame)

    async def exists(self, who: Principal, agent_id: str, transfer_id: str) -> bool:
        """Raises a Refusal if the transfer is somebody else's."""
        if owner := await self._run(agent_id, _ClaimTransfer(transfer_id)):
            await self._check_owner(who, owner)
        return owner is not None

    async def collect(self, who: Principal, agent_id: str, frame: SignalFrame) -> list[Buffered]:
        """Take the agent's signals for the transfer that `frame` is about."""
        transfer_id = transfer_of(frame)
        if not await self.exists(who, agent_id, transfer_id) and not who.is_operator:
            return []
        found = (await self._run(agent_id, _TakeSignals(transfer_id))).signals
        return [msgspec.json.decode(each, type=Buffered) for each in found]

    async def from_socket(
        self, who: Principal, agent_id: str, sender: Instance, frame: RtcSignal
    ) -> None:
        """Take a signal from an agent: for an HTTP caller to collect, or for another agent."""
        _check_size(frame)
        if not (frame.session_id or (frame.transfer_id and frame.signal_type)):
            cause = "rtc_signal needs `transfer_id` and `signal_type`, or `session_id` and `signal`"
            raise Refusal(ErrorCode.INVALID_MESSAGE, cause)
        transfer_id, payload = transfer_of(frame), frame.payload or ""
        if not frame.transfer_id or frame.target_agent_id in (None, HTTP_CALLER):
            kept = Buffered(frame.signal_type, payload if frame.transfer_id else None, frame.signal)
            await self._run(agent_id, _BufferSignal(transfer_id, msgspec.json.encode(kept)))
            return
        if not (target := parse_uuid(frame.target_agent_id or "")):
            raise Refusal(ErrorCode.INVALID_AGENT_ID, "target_agent_id is not a UUID")
        relayed = RtcSignalRelay(transfer_id, agent_id, frame.signal_type or "", payload)
        owner = await self._run(agent_id, _ClaimTransfer(transfer_id))
        try:
            if owner and owner.caller == agent_caller_id(target):
                await self._router.send(target, relayed)  # An answer, which needs no right to call.
            else:
                await self.check_access(who, target)
                await self._router.note_sender(agent_id, sender, transfer_id)
                await self.send(who, target, relayed, frame.parent_request_id)
        except Refusal as refusal:
            if refusal.code != ErrorCode.AGENT_OFFLINE:
                raise

    async def _claim(
        self, who: Principal, agent_id: str, frame: SignalFrame, claimant: _Owner
    ) -> _Owner:
        _check_size(frame)
        if claimant.caller != PLATFORM and self._settings.rate_limits == "on":
            refusal = f"A caller may send {_SIGNALS_PER_MINUTE} signals a minute"
            await self._limiter.take(f"signals:{claimant.caller}", _SIGNALS_PER_MINUTE, 60, refusal)
        is_upload = frame.signal_type == Signal.PREPARE_UPLOAD
        owner = await self._run(agent_id, _ClaimTransfer(transfer_of(frame), claimant, is_upload))
        assert owner
        await self._check_owner(who, owner)
        return owner

    async def _check_owner(self, who: Principal, owner: _Owner) -> None:
        if not await self._policy.can(who, Action.ACCESS_CALL, CallersOwn(owner.caller)):
            raise no_such_transfer()

    async def _run(self, agent_id: str, script: Script[T]) -> T:
        return await self._store.run(self._store.key(agent_slot(agent_id)), script)


def _in_partition(frame: RtcSignalRelay, partition: str) -> RtcSignalRelay:
    """Stock agents take the workspace of an upload from its offer, so that is overwritten too."""
    payload = frame.payload
    if frame.signal_type == Signal.PREPARE_UPLOAD:
        try:
            if "client_id" in (offer := JSON.decode(payload.encode(), dict[str, Any])):
                payload = JSON.encode(offer | {"client_id": partition}).decode()
        except InvalidDocument as error:
            cause = f"`payload` is not an offer: {error}"
            raise Refusal(ErrorCode.VALIDATION_ERROR, cause) from None
    return msgspec.structs.replace(frame, payload=payload, client_id=partition)


def _check_size(frame: SignalFrame) -> None:
    if len(msgspec.json.encode(frame)) > _LARGEST_SIGNAL:
        raise Refusal(ErrorCode.PAYLOAD_TOO_LARGE, f"A signal may have {_LARGEST_SIGNAL} bytes")
