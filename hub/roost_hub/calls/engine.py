"""Starts, reads and cancels calls, whichever node their agent is on. It checks no rights."""

import asyncio
import contextlib
import time
from collections.abc import Sequence
from typing import Protocol, TypeVar

import msgspec

from roost_hub.accounts.storage import StorageQuota
from roost_hub.agents.instances import Progress
from roost_hub.agents.presence import Presence
from roost_hub.calls.formats import Format
from roost_hub.calls.hosted import HostedCalls
from roost_hub.calls.hosting import Hosting
from roost_hub.calls.messages import Messages
from roost_hub.calls.model import CANCELLED, Ending, NewCall
from roost_hub.calls.reader import AnyReader, EndingReader, Reader, Sink
from roost_hub.calls.reader_registry import ReaderRegistry
from roost_hub.calls.record import CallHandle, CallRecord
from roost_hub.calls.records import Assignment, Created, CreateStatus
from roost_hub.core import metrics
from roost_hub.core.errors import Refusal, StoreUnavailable
from roost_hub.core.node_state import NodeState
from roost_hub.store.bus import Bus
from roost_hub.store.bus_messages import CallKey, Wake
from roost_protocol.codes import ErrorCode
from roost_protocol.frames import Cancel

_PRESENCE_POLL = 0.05
_QUEUE_RETRY_AFTER = 60
_HUNG_UP = Ending.failure(ErrorCode.CANCELLED, "The caller hung up")


T = TypeVar("T")


class LocalAgents(Protocol):
    def calls_of(self, agent_id: str) -> Sequence[HostedCalls]:
        """The calls of each of an agent's sockets on this node; none while one is logging in."""


class CallEngine:
    def __init__(
        self,
        hosting: Hosting,
        readers: ReaderRegistry,
        local_agents: LocalAgents,
        presence: Presence,
        messages: Messages,
        quota: StorageQuota,
        bus: Bus,
        node: NodeState,
    ) -> None:
        self._hosting = hosting
        self._records = hosting.records
        self._settings = hosting.settings
        self._readers = readers
        self._local_agents = local_agents
        self._presence = presence
        self._messages = messages
        self._quota = quota
        self._bus = bus
        self._node = node

    async def start(self, call: NewCall) -> Created:
        """Make the call durable, then send it on. The status is `created` or `repeated`."""
        self._node.refuse_if_draining()
        allowance = await self._quota.allowance(call.account, call.agent_id)
        staged = await self._messages.stage(call)
        watcher = "" if call.task else self._bus.node

        async def create() -> Created:
            live_nodes = await self._live_nodes(call.agent_id)
            return await self._records.create(call, staged, allowance, live_nodes, watcher)

        deadline = time.monotonic() + self._settings.reconnect_wait
        created = await create()
        while created.status == "away" and time.monotonic() < deadline:
            await asyncio.sleep(_PRESENCE_POLL)
            self._node.refuse_if_draining()
            if await self._presence.is_settled(call.agent_id):
                created = await create()
        if created.assignment:
            self._hand_over(call, created.ref, created.assignment)
        if created.status != "created":
            await self._messages.discard(call.agent_id, staged)
        if created.status not in ("created", "repeated"):
            raise self._refusal(created.status)
        return created

    async def _live_nodes(self, agent_id: str) -> list[str]:
        local = self._local_agents.calls_of(agent_id)
        if local and not local[0].instance.replica:
            return [self._bus.node]  # It has no other instance, so the store need not be asked.
        return [each.node for each in await self._presence.connected(agent_id)]

    def _hand_over(self, call: NewCall, ref: str, assignment: Assignment) -> None:
        local = self._local_agents.calls_of(call.agent_id)
        hosted = next((each for each in local if each.instance.conn == assignment.conn), None)
        if hosted is None:
            self._bus.command_later(assignment.node, Wake(call.agent_id, assignment.instance_id))
            return
        message = call.message
        progress = Progress(
            request_id=message.request_id,
            ref=ref,
            session_id=message.session_id,
            caller_id=call.caller.id,
            detached=bool(call.task),
            in_session=call.in_session,
            interactive=message.interactive,
            position=assignment.position,
        )
        if assignment.session_moved:
            message = msgspec.structs.replace(message, session_moved=True)
        hosted.intake.accept(progress, assignment.previous, message)

    def _refusal(self, status: CreateStatus) -> Refusal:
        settings = self._settings
        match status:
            case "conflict":
                return Refusal(ErrorCode.CONFLICT, "That request_id belongs to a different call")
            case "busy":
                limits = "ROOST_MAX_OPEN_CALLS, or ROOST_MAX_OPEN_CALLS_V1 for version 1"
                message = f"The agent has too many open calls ({limits})"
                return Refusal(ErrorCode.TOO_MANY_REQUESTS, message, retry_after=1)
            case "over_quota":
                return self._quota.exceeded()
            case "queue_full":
                limit = f"{settings.max_queued_calls} calls (ROOST_MAX_QUEUED_CALLS)"
                message = f"The agent's queue is full: it holds {limit}"
                return Refusal(ErrorCode.QUEUE_FULL, message, retry_after=_QUEUE_RETRY_AFTER)
            case "share_full":
                limit = f"{settings.max_queued_calls_per_caller} calls"
                message = (
                    f"Your share of the agent's queue is full: it holds {limit} "
                    "(ROOST_MAX_QUEUED_CALLS_PER_CALLER)"
                )
                return Refusal(ErrorCode.QUEUE_FULL, message, retry_after=_QUEUE_RETRY_AFTER)
        return _offline()

    def check_readable(self, record: CallRecord | None, position: int) -> CallRecord:
        self._node.refuse_if_draining()
        if record is None or (record.is_log_gone and position < record.seq):
            message = (
                "The call's events have expired (outside a session they last ROOST_LOG_RETENTION), "
                "or were deleted with their session or agent"
            )
            raise Refusal(ErrorCode.GONE, message)
        return record

    def reader(self, call: CallHandle, position: int, form: Format[T], sink: Sink[T]) -> Reader[T]:
        if position:
            metrics.resumes.add("caller")
        return Reader(call, position, form, sink, self._hosting, self._bus)

    def ending_reader(self, call: CallHandle) -> EndingReader:
        return EndingReader(call, self._hosting, self._bus)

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
        await self._records.end(key, ending)

    async def cancel_in_session(self, agent_id: str, cancel: Cancel, *, all_calls: bool) -> None:
        """Send `cancel` to the agent, even for an unknown call, and end the calls that it stops."""
        record = await self._records.find((agent_id, cancel.request_id))
        if record and not record.ended:
            await self.cancel((agent_id, cancel.request_id))
            return
        instances, stopped = await self._presence.connected(agent_id), []
        # Stock version 1 and 2 clients silently kill the session, whichever request is named.
        if all_calls or any(each.version < 3 for each in instances):
            stopped = await self._records.open_in_session(agent_id, cancel.session_id)
        if not instances and not stopped:
            raise _offline()
        await asyncio.gather(*(self._presence.send(agent_id, each, cancel) for each in instances))
        await asyncio.gather(*(self.cancel((agent_id, request_id)) for request_id in stopped))


def _offline() -> Refusal:
    return Refusal(ErrorCode.AGENT_OFFLINE, "The agent is not connected")
