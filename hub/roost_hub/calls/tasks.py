"""Async tasks: calls that nobody reads, whose result is fetched or delivered later."""

import functools

import msgspec

from roost_hub.agents.slots import CallEnded
from roost_hub.calls.question_service import QuestionService
from roost_hub.calls.records import CallRecord, CallRecords
from roost_hub.calls.states import status_of
from roost_hub.core.clock import iso
from roost_hub.core.errors import Refusal
from roost_hub.store.bus_messages import CallKey
from roost_hub.store.outbound.queue import Delivery, OutboundQueue
from roost_hub.store.outbox import Envelope, Outbox
from roost_protocol.calls import CallStatus
from roost_protocol.codes import ErrorCode
from roost_protocol.events import ErrorEvent


class Tasks:
    def __init__(
        self,
        records: CallRecords,
        questions: QuestionService,
        outbox: Outbox,
        outbound: OutboundQueue,
    ) -> None:
        self._records = records
        self._questions = questions
        self._outbound = outbound
        outbox.subscribe(CallEnded, self._enqueue_callback)

    async def status(self, key: CallKey, record: CallRecord | None) -> CallStatus:
        if record is None or record.task is None:
            raise Refusal(ErrorCode.NOT_FOUND, "There is no such task, or it has expired")
        state = record.state
        session_key = record.session if record.in_session else None
        status = functools.partial(CallStatus, key[1], status_of(state), state, session_key)
        if not (ending := record.ending):
            shows_questions = state == "input_required" and record.interactive
            return status(
                started_at=iso(record.started),
                position=record.queue_position or None,
                questions=await self._questions.open_in(key, record.caller)
                if shows_questions
                else (),
            )
        # Time in the queue is not part of the duration.
        duration_ms = record.ended - (record.dispatched or record.started)
        status = functools.partial(status, duration_ms=duration_ms, completed_at=iso(record.ended))
        event = ending.event
        if isinstance(event, ErrorEvent):
            return status(error_code=event.code, error_message=event.message)
        return status(
            result=await self._records.result(key),
            attachments=event.attachments,
            file_transfer_offer=event.file_transfer_offer,
            files=event.files,
        )

    async def _enqueue_callback(self, envelope: Envelope[CallEnded]) -> None:
        key = envelope.source, envelope.event.request_id
        record = await self._records.find(key)
        if not (record and (task := record.task) and task.callback_url):
            return
        body = msgspec.to_builtins(await self.status(key, record))
        del body["completed_at"], body["state"]
        if body["status"] == "failed":
            del body["duration_ms"]
        else:
            body |= {"session_key": record.session, **msgspec.to_builtins(task)}
            del body["callback_url"]
        # Not orjson, which refuses the integers beyond 64 bits that an agent's offer may hold.
        delivery = Delivery(envelope.id, task.callback_url, msgspec.json.encode(body))
        await self._outbound.add(delivery)
