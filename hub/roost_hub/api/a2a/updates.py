"""A call's events as the updates of a streamed task."""

import hashlib
from collections.abc import AsyncIterator, Sequence

from roost_hub.api.a2a import views
from roost_hub.api.a2a.rpc import RpcId, RpcResult, failure
from roost_hub.api.a2a.tasks import CallerTasks
from roost_hub.api.a2a.wire import Artifact, ArtifactUpdate, StatusUpdate
from roost_hub.calls.record import CallRecord
from roost_hub.core.errors import Refusal
from roost_protocol.codes import ErrorCode
from roost_protocol.events import CallEvent, ChunkEvent
from roost_protocol.reply_text import RESTARTED_PARAGRAPH
from roost_protocol.sse import encode_event

_UPDATE_LENGTH = 65_536


class Updates:
    def __init__(self, tasks: CallerTasks, task_id: str, rpc_id: RpcId, record: CallRecord) -> None:
        self._tasks = tasks
        self._task_id = task_id
        self._rpc_id = rpc_id
        self.opening = self._event(task=views.as_begun(task_id, record))
        self._context_id = record.context_id
        self._sent_length = 0
        self._sent_digest = hashlib.sha256()

    def translate(self, events: Sequence[CallEvent]) -> bytes:
        chunks = (event for event in events if isinstance(event, ChunkEvent))
        shown = (ChunkEvent(RESTARTED_PARAGRAPH) if each.is_reset else each for each in chunks)
        if not (text := "".join(chunk.delta for chunk in shown if chunk.is_text)):
            return b""
        update = self._artifact(views.reply(text), append=self._sent_length > 0, last=False)
        self._sent_length += len(text)
        self._sent_digest.update(text.encode())
        return update

    async def closing(self) -> AsyncIterator[bytes]:
        try:
            async for event in self._last_events():
                yield event
        except Refusal as refusal:
            yield encode_event(failure(refusal, self._rpc_id))

    async def _last_events(self) -> AsyncIterator[bytes]:
        task_id, record = self._task_id, await self._tasks.record(self._task_id)
        if not record.ended:
            cause = "This node is leaving, but the task goes on: call SubscribeToTask"
            raise Refusal(ErrorCode.AGENT_UNAVAILABLE, cause)
        if record.outcome == "completed":
            async for update in self._rest_of_result(record):
                yield update
            for files in views.files(record):
                yield self._artifact(files, append=False)
        status = StatusUpdate(task_id, self._context_id, views.status(task_id, record))
        yield self._event(statusUpdate=status)

    async def _rest_of_result(self, record: CallRecord) -> AsyncIterator[bytes]:
        """The updates that give the caller the whole result, given what it has been sent."""
        to_skip = self._sent_length if await self._continues_what_was_sent(record) else 0
        append, text = to_skip > 0, ""
        async for piece in self._tasks.calls.result(record):
            if len(text) >= _UPDATE_LENGTH:
                yield self._artifact(views.reply(text), append=append, last=False)
                append, text = True, ""
            text, to_skip = text + piece[to_skip:], max(0, to_skip - len(piece))
        if text or self._sent_length:
            yield self._artifact(views.reply(text), append=append)

    async def _continues_what_was_sent(self, record: CallRecord) -> bool:
        digest, wanted = hashlib.sha256(), self._sent_length
        async for piece in self._tasks.calls.result(record):
            digest.update(piece[:wanted].encode())
            if (wanted := wanted - len(piece)) <= 0:
                break
        return digest.digest() == self._sent_digest.digest()

    def _artifact(self, artifact: Artifact, *, append: bool, last: bool = True) -> bytes:
        update = ArtifactUpdate(self._task_id, self._context_id, artifact, append, last)
        return self._event(artifactUpdate=update)

    def _event(self, **result: object) -> bytes:
        return encode_event(RpcResult(self._rpc_id, result))
