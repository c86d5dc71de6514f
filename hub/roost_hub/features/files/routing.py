"""Which instance of an agent gets a signal. All the signals of one transfer go to the same one."""

import msgspec

from roost_hub.accounts.principal import PLATFORM
from roost_hub.agents.instances import Instance
from roost_hub.agents.presence import Presence
from roost_hub.agents.slots import agent_slot
from roost_hub.core.errors import Refusal
from roost_hub.store.client import Store
from roost_hub.store.script import Script
from roost_protocol.codes import ErrorCode
from roost_protocol.frames import RtcSignal, RtcSignalRelay
from roost_protocol.transfers import Signal

SignalFrame = RtcSignal | RtcSignalRelay


class _Route(msgspec.Struct):
    instance_id: str | None = None


class _RouteSignal(Script[_Route]):
    """Find a transfer's replica, or choose one of `live_ids` and remember it."""

    file = "route_signal.lua"
    transfer_id: str
    live_ids: list[str]
    session_id: str | None
    upload_partition: str | None
    """Set if the signal begins an upload, which this partition's next call is to follow."""


class _NoteSender(Script[None]):
    file = "note_sender.lua"
    instance_id: str
    transfer_id: str


def transfer_of(frame: SignalFrame) -> str:
    if isinstance(frame, RtcSignalRelay) or frame.transfer_id:
        return str(frame.transfer_id)
    return f"session {frame.session_id}"


class SignalRouter:
    def __init__(self, store: Store, presence: Presence) -> None:
        self._store = store
        self._presence = presence

    async def send(self, agent_id: str, frame: SignalFrame) -> None:
        instance = await self._instance_for(agent_id, frame)
        if instance.version < 2:
            raise Refusal(ErrorCode.CONFLICT, "The agent speaks version 1, which takes no files")
        if not await self._presence.send(agent_id, instance, frame):
            raise Refusal(ErrorCode.AGENT_OFFLINE, "The agent's node did not answer", status=502)

    async def note_sender(self, agent_id: str, sender: Instance, transfer_id: str) -> None:
        """Have the answers to an instance's signal come back to that instance."""
        if sender.replica:
            await self._store.run(self._key(agent_id), _NoteSender(sender.id, transfer_id))

    async def _instance_for(self, agent_id: str, frame: SignalFrame) -> Instance:
        if not (instances := await self._presence.connected(agent_id)):
            raise Refusal(ErrorCode.AGENT_OFFLINE, "The agent is not connected")
        if not instances[0].replica:
            return instances[0]
        by_id, session_id, partition = {each.id: each for each in instances}, None, None
        if isinstance(frame, RtcSignal):
            session_id = None if frame.transfer_id else frame.session_id
        elif frame.signal_type == Signal.PREPARE_UPLOAD:
            partition = frame.client_id or PLATFORM
        script = _RouteSignal(transfer_of(frame), list(by_id), session_id, partition)
        route = await self._store.run(self._key(agent_id), script)
        if instance := by_id.get(route.instance_id or ""):
            return instance
        raise Refusal(ErrorCode.AGENT_OFFLINE, "The replica that has the files is not connected")

    def _key(self, agent_id: str) -> str:
        return self._store.key(agent_slot(agent_id))
