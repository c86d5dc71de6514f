"""Async tasks: calls that nobody reads, whose result is fetched or delivered later."""

from typing import Literal

import msgspec

from roost_hub.agents.slots import CallEnded
from roost_hub.calls.records import CallRecord, CallRecords
from roost_hub.core.clock import iso
from roost_hub.core.errors import Refusal
from roost_hub.store.bus_messages import CallKey
from roost_hub.store.outbound.queue import Delivery, OutboundQueue
from roost_hub.store.outbox import Envelope, Outbox
from roost_protocol.codes import ErrorCode
from roost_protocol.events import DoneEvent, ErrorEvent
from roost_protocol.frames import Attachment, FileEntry, TransferOffer


class TaskStatus(msgspec.Struct, omit_defaults=True):
    request_id: str
    status: Literal["running", "completed", "failed"]
    started_at: str | None = None
    result: str | None = None
    attachments: tuple[Attachment, ...] = ()
    file_transfer_offer: TransferOffer | None = None
    files: tuple[FileEntry, ...] = ()
    error_code: str | None = None
    error_message: str | None = None
    duration_ms: int | None = None
    completed_at: str | None = None


class Tasks:
    def __init__(self, records: CallRecords, outbox: Outbox, outbound: OutboundQueue) -> None:
        self._records = records
        self._outbound = outbound
        outbox.subscribe(CallEnded, self._enqueue_callback)

    async def status(self, key: CallKey, record: CallRecord | None) -> TaskStatus:
        if record is None or record.task is None:
            raise Refusal(ErrorCode.NOT_FOUND, "There is no such task, or it has expired")
        if not (ending := record.ending):
            return TaskStatus(key[1], "running", started_at=iso(record.started))
        status = TaskStatus(key[1], "completed")
        status.duration_ms, status.completed_at = record.ended - record.started, iso(record.ended)
        match ending.event:
            case ErrorEvent(code, message):
                status.status, status.error_code, status.error_message = "failed", code, message
            case DoneEvent(attachments, offer, files):
                status.result = await self._records.result(key)
                status.attachments, status.file_transfer_offer = attachments, offer
                status.files = files
        return status

    async def _enqueue_callback(self, envelope: Envelope[CallEnded]) -> None:
        key = envelope.source, envelope.event.request_id
        record = await self._records.find(key)
        if not (record and (task := record.task) and task.callback_url):
            return
        body = msgspec.to_builtins(await self.status(key, record))
        del body["completed_at"]
        if body["status"] == "failed":
            del body["duration_ms"]
        else:
            body |= {"session_key": record.session, **msgspec.to_builtins(task)}
            del body["callback_url"]
        # Not orjson, which refuses the integers beyond 64 bits that an agent's offer may hold.
        delivery = Delivery(envelope.id, task.callback_url, msgspec.json.encode(body))
        await self._outbound.add(delivery)
