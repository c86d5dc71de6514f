"""A call's events as the updates of a streamed task."""

import hashlib
from collections.abc import Sequence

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

    async def closing(self) -> bytes:
        try:
            return b"".join(await self._last_events())
        except Refusal as refusal:
            return encode_event(failure(refusal, self._rpc_id))

    async def _last_events(self) -> list[bytes]:
        task_id, record = self._task_id, await self._tasks.record(self._task_id)
        if not record.ended:
            cause = "This node is leaving, but the task goes on: call SubscribeToTask"
            raise Refusal(ErrorCode.AGENT_UNAVAILABLE, cause)
        events = []
        if record.outcome == "completed":
            events.append(self._rest_of(await self._tasks.text(record)))
            events += [self._artifact(files, append=False) for files in views.files(record)]
        update = StatusUpdate(task_id, self._context_id, views.status(task_id, record))
        return [*events, self._event(statusUpdate=update)]

    def _rest_of(self, result: str) -> bytes:
        """The update that gives the caller the whole of `result`, given what it has been sent."""
        sent = self._sent_length
        if sent and hashlib.sha256(result[:sent].encode()).digest() == self._sent_digest.digest():
            return self._artifact(views.reply(result[sent:]), append=True)
        return self._artifact(views.reply(result), append=False) if result else b""

    def _artifact(self, artifact: Artifact, *, append: bool, last: bool = True) -> bytes:
        update = ArtifactUpdate(self._task_id, self._context_id, artifact, append, last)
        return self._event(artifactUpdate=update)

    def _event(self, **result: object) -> bytes:
        return encode_event(RpcResult(self._rpc_id, result))
