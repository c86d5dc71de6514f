"""Starts, reads and cancels calls, whichever node their agent is on. It checks no rights."""

import asyncio
import contextlib
import time
from typing import Protocol, TypeVar

from roost_hub.agents.presence import Presence, Progress
from roost_hub.calls.formats import Format
from roost_hub.calls.hosted import HostedCalls
from roost_hub.calls.hosting import Hosting
from roost_hub.calls.model import CANCELLED, Ending, NewCall
from roost_hub.calls.reader import AnyReader, EndingReader, Reader, Sink
from roost_hub.calls.reader_registry import ReaderRegistry
from roost_hub.calls.records import CallRecord, CreateStatus
from roost_hub.core import metrics
from roost_hub.core.errors import Refusal, StoreUnavailable
from roost_hub.core.node_state import NodeState
from roost_hub.store.bus import Bus
from roost_hub.store.bus_messages import CallKey, Forward, Refresh
from roost_protocol.codes import ErrorCode
from roost_protocol.frames import Cancel

_PRESENCE_POLL = 0.05
_HUNG_UP = Ending.failure(ErrorCode.CANCELLED, "The caller hung up")


T = TypeVar("T")


class LocalAgents(Protocol):
    def calls_of(self, agent_id: str) -> HostedCalls | None:
        """The calls of an agent whose socket is on this node and is not about to be replaced."""


class CallEngine:
    def __init__(
        self,
        hosting: Hosting,
        readers: ReaderRegistry,
        local_agents: LocalAgents,
        presence: Presence,
        bus: Bus,
        node: NodeState,
    ) -> None:
        self._hosting = hosting
        self._records = hosting.records
        self._settings = hosting.settings
        self._readers = readers
        self._local_agents = local_agents
        self._presence = presence
        self._bus = bus
        self._node = node

    async def start(self, call: NewCall) -> bool:
        """Make the call durable, then send it on. False if it repeats one that exists."""
        self._node.refuse_if_draining()
        deadline = time.monotonic() + self._settings.reconnect_wait
        outcome = await self._create(call)
        while outcome == "away" and time.monotonic() < deadline:
            await asyncio.sleep(_PRESENCE_POLL)
            self._node.refuse_if_draining()
            if await self._presence.is_settled(call.agent_id):
                outcome = await self._create(call)

        match outcome:
            case "created" | "repeated":
                return outcome == "created"
            case "conflict":
                raise Refusal(ErrorCode.CONFLICT, "That request_id belongs to a different call")
            case "busy":
                limits = "ROOST_MAX_OPEN_CALLS, or ROOST_MAX_OPEN_CALLS_V1 for version 1"
                message = f"The agent has too many open calls ({limits})"
                raise Refusal(ErrorCode.TOO_MANY_REQUESTS, message, retry_after=1)
        raise _offline()

    async def _create(self, call: NewCall) -> CreateStatus:
        request_id, own_node = call.message.request_id, self._bus.node
        watcher = "" if call.task else own_node
        if hosted := self._local_agents.calls_of(call.agent_id):
            node = own_node
            with hosted.reserve(request_id) as reserved:
                outcome = await self._records.create(call, node, watcher)
                unchanged = self._local_agents.calls_of(call.agent_id) is hosted
                if outcome == "created" and reserved and unchanged:
                    progress = Progress(
                        request_id=request_id,
                        session_id=call.message.session_id,
                        detached=bool(call.task),
                        in_session=call.in_session,
                    )
                    hosted.begin(progress, call.message)
                    return outcome
        else:
            presence = await self._presence.find(call.agent_id)
            node = presence.node if presence else ""
            outcome = await self._records.create(call, node, watcher)
        if outcome in ("created", "repeated") and node:
            self._bus.command_later(node, Refresh(call.key))
        return outcome

    def check_readable(self, record: CallRecord | None, position: int) -> CallRecord:
        self._node.refuse_if_draining()
        if record is None or (record.log_gone and position < record.seq):
            message = "The call's events are gone; they are kept for ROOST_LOG_RETENTION"
            raise Refusal(ErrorCode.GONE, message)
        return record

    def reader(self, key: CallKey, position: int, form: Format[T], sink: Sink[T]) -> Reader[T]:
        if position:
            metrics.resumes.add("caller")
        return Reader(key, position, form, sink, self._hosting, self._bus)

    def ending_reader(self, key: CallKey) -> EndingReader:
        return EndingReader(key, self._hosting, self._bus)

    async def serve(self, reader: AnyReader, *, hangup_cancels: bool) -> None:
        self._readers.join(reader)
        try:
            await reader.run()
        finally:
            self._readers.leave(reader)
        if hangup_cancels and not reader.got_ending and not self._readers.of(reader.key):
            await self._hang_up(reader.key)

    async def _hang_up(self, key: CallKey) -> None:
        """Cancel a call, unless its caller has repeated it and is reading it on another node."""
        with contextlib.suppress(StoreUnavailable):
            for node in await self._records.hang_up(key, self._bus.node):
                if await self._bus.is_listening(node):
                    return
        # Without the store, the host will find the call abandoned instead.
        with contextlib.suppress(StoreUnavailable):
            await self.cancel(key, _HUNG_UP)

    async def cancel(self, key: CallKey, ending: Ending = CANCELLED) -> None:
        """End a call, unless it has ended. Returns when that is durable."""
        if call := self._hosting.live.get(key):
            call.host.end(call, ending)
            if not await asyncio.shield(self._hosting.writer.write(call)):
                raise StoreUnavailable
        # Also after the above, whose socket may have been replaced meanwhile.
        if node := await self._records.end(key, ending):
            self._bus.command_later(node, Refresh(key))

    async def cancel_in_session(self, agent_id: str, cancel: Cancel, *, all_calls: bool) -> None:
        """Send `cancel` to the agent, even for an unknown call, and end the calls that it stops."""
        record = await self._records.find((agent_id, cancel.request_id))
        if record and not record.ended:
            await self.cancel((agent_id, cancel.request_id))
            return
        presence, stopped = await self._presence.find(agent_id), []
        # Stock version 1 and 2 clients silently kill the session, whichever request is named.
        if all_calls or (presence and presence.version < 3):
            stopped = await self._records.open_in_session(agent_id, cancel.session_id)
        if presence:
            await self._bus.command(presence.node, Forward(agent_id, cancel))
        elif not stopped:
            raise _offline()
        await asyncio.gather(*(self.cancel((agent_id, request_id)) for request_id in stopped))


def _offline() -> Refusal:
    return Refusal(ErrorCode.AGENT_OFFLINE, "The agent is not connected")
