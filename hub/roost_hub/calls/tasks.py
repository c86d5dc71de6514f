"""Async tasks: calls that nobody reads, whose result is fetched or delivered later."""

import contextlib
import functools
from typing import Any

import msgspec

from roost_hub.agents.slots import CallEnded
from roost_hub.calls.archiver import Archiver
from roost_hub.calls.model import TaskOptions
from roost_hub.calls.question_service import QuestionService
from roost_hub.calls.record import CallRecord
from roost_hub.calls.records import CallRecords
from roost_hub.calls.states import status_of
from roost_hub.calls.transcript import ContentGone, Transcripts
from roost_hub.core.clock import iso
from roost_hub.core.errors import Refusal
from roost_hub.core.long_texts import LongTexts
from roost_hub.store.outbound.queue import OutboundQueue
from roost_hub.store.outbox import Envelope, Outbox
from roost_protocol.calls import CallStatus
from roost_protocol.codes import ErrorCode
from roost_protocol.events import ErrorEvent


class Tasks:
    def __init__(
        self,
        records: CallRecords,
        transcripts: Transcripts,
        archiver: Archiver,
        questions: QuestionService,
        outbox: Outbox,
        outbound: OutboundQueue,
    ) -> None:
        self._records = records
        self._transcripts = transcripts
        self._archiver = archiver
        self._questions = questions
        self._outbound = outbound
        outbox.subscribe(CallEnded, self._enqueue_callback)

    async def status(self, record: CallRecord | None, texts: LongTexts) -> CallStatus:
        """Takes a record from `CallService.find`."""
        if record is None or not record.is_async or record.is_task_gone:
            raise Refusal(ErrorCode.NOT_FOUND, "There is no such task, or it has expired")
        return await self._status(record, texts)

    async def _status(self, record: CallRecord, texts: LongTexts) -> CallStatus:
        state, session_key = record.state, record.session if record.in_session else None
        status = functools.partial(
            CallStatus, record.request_id, status_of(state), state, session_key
        )
        if not (ending := record.ending):
            is_asking = state == "input_required" and record.interactive
            return status(
                started_at=iso(record.started),
                position=record.queue_position or None,
                questions=await self._questions.open_in(record.key, record.caller)
                if is_asking
                else (),
            )
        event = ending.event
        status = functools.partial(
            status,
            usage=event.usage,
            duration_ms=record.duration_ms,
            completed_at=iso(record.ended),
        )
        if isinstance(event, ErrorEvent):
            return status(error_code=event.code, error_message=event.message)
        transcript = await self._archiver.transcript_to_stream(record)
        return status(
            result=await texts.add(transcript.result()),
            attachments=event.attachments,
            file_transfer_offer=event.file_transfer_offer,
            files=event.files,
            data=event.data,
        )

    async def _enqueue_callback(self, envelope: Envelope[CallEnded]) -> None:
        ended, texts = envelope.event, LongTexts()
        record = await self._records.find((envelope.source, ended.request_id), ended.caller_id)
        if record is None or not record.ended:
            return
        with contextlib.suppress(ContentGone):
            await self._transcripts.of(record).complete(record)
            if (task := record.task) and task.callback_url:
                status = await self._status(record, texts)
                body = status if task.callback_secret else _for_platform(status, record, task)
                await self._outbound.add_streamed(
                    envelope.id, task.callback_url, texts.encode(body), task.callback_secret
                )


def _for_platform(status: CallStatus, record: CallRecord, task: TaskOptions) -> dict[str, Any]:
    """The body that the platform's `task-complete` route takes."""
    body: dict[str, Any] = msgspec.to_builtins(status)
    del body["completed_at"], body["state"]
    if status.status == "failed":
        del body["duration_ms"]
    else:
        body |= {"session_key": record.session, **msgspec.to_builtins(task)}
        del body["callback_url"]
    return body
