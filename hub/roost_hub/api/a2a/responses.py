"""Responses that stay open until a task ends. A disconnect leaves the task running.

Both end with the task as it is stored, not with the reader's last event. That event lacks the
agent's `result`, and may concern only the reader, as when its node shuts down.
"""

import asyncio
from collections.abc import AsyncIterator

import msgspec
from starlette.types import Scope

from roost_hub.api.a2a.rpc import RpcId, RpcResult, failure
from roost_hub.api.a2a.tasks import CallerTasks
from roost_hub.api.a2a.updates import Updates
from roost_hub.calls.reader import AnyReader
from roost_hub.calls.record import CallRecord
from roost_hub.core.background import wait_at_most
from roost_hub.core.errors import Refusal
from roost_hub.core.node_state import NodeState
from roost_hub.core.settings import Settings
from roost_hub.web.event_stream import BodySink, EventStream
from roost_hub.web.services import services_of
from roost_protocol.sse import PING

_PING_SECONDS = 2  # The official client gives up after 5 s of silence.


class _TaskResponse(EventStream):
    _ping: bytes

    def _final_pieces(self) -> AsyncIterator[bytes]:
        raise NotImplementedError

    async def _serve(self, scope: Scope, reader: AnyReader, sink: BodySink) -> None:
        node = services_of(scope)[NodeState]
        # A draining node must also wait until the last bytes are written.
        node.requests_in_progress += 1
        # Use a timer of our own: a reader that is busy with chunks other than text writes nothing.
        pings = asyncio.create_task(self._send_pings(sink))
        try:
            await super()._serve(scope, reader, sink)
            if not reader.stopped:
                await self._write_end(reader, sink, pings, services_of(scope)[Settings])
        finally:
            pings.cancel()
            node.requests_in_progress -= 1

    async def _write_end(
        self, reader: AnyReader, sink: BodySink, pings: asyncio.Task[None], settings: Settings
    ) -> None:
        """Write no faster than the caller reads."""
        drained = asyncio.Event()
        sink.on_drained = drained.set
        try:
            async for piece in self._final_pieces():
                pings.cancel()  # One would land inside the answer.
                async with asyncio.timeout(settings.reader_stall):
                    while sink.congested and not reader.stopped:
                        drained.clear()
                        await wait_at_most(drained, settings.tick)
                if reader.stopped:
                    return
                sink.write(piece)
        except (Refusal, TimeoutError):
            sink.abort()

    async def _send_pings(self, sink: BodySink) -> None:
        while True:
            await asyncio.sleep(_PING_SECONDS)
            if not sink.congested:
                sink.write(self._ping)


class TaskStream(_TaskResponse):
    _ping = PING

    def __init__(self, tasks: CallerTasks, task_id: str, rpc_id: RpcId, record: CallRecord) -> None:
        updates = self._updates = Updates(tasks, task_id, rpc_id, record)
        super().__init__(
            tasks.calls,
            lambda sink: tasks.calls.event_reader(record.handle, updates.translate, sink),
            opening=updates.opening,
        )

    def _final_pieces(self) -> AsyncIterator[bytes]:
        return self._updates.closing()


class TaskAnswer(_TaskResponse):
    media_type = "application/json"
    _ping = b" "  # JSON may begin with any amount of white space.

    def __init__(self, tasks: CallerTasks, task_id: str, rpc_id: RpcId, record: CallRecord) -> None:
        super().__init__(tasks.calls, lambda sink: tasks.calls.ending_reader(record.handle))
        self.headers["Content-Type"] = self.media_type
        self._tasks = tasks
        self._task_id = task_id
        self._rpc_id = rpc_id

    async def _final_pieces(self) -> AsyncIterator[bytes]:
        try:
            task = await self._tasks.get(self._task_id)
        except Refusal as refusal:
            yield msgspec.json.encode(failure(refusal, self._rpc_id))
            return
        async for piece in self._tasks.texts.encode(RpcResult(self._rpc_id, {"task": task})):
            yield piece
