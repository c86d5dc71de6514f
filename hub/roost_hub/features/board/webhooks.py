"""A project's webhooks. Their deliveries are made with the post, and moved on from here."""

import secrets
import uuid
from typing import Literal

import msgspec

from roost_hub.core.clock import now_ms
from roost_hub.core.errors import Refusal
from roost_hub.features.board.slot import Slot, bad_request, not_found
from roost_hub.store.old_script import Script
from roost_hub.store.outbound.queue import Delivery, OutboundQueue
from roost_protocol.codes import ErrorCode

Event = Literal["new_post", "new_comment", "status_change", "mention"]

_MOST_PER_PROJECT = 20
_ADD = Script("features/board/add_webhook")


class WebhookRecord(msgspec.Struct, kw_only=True):
    id: str = msgspec.field(default_factory=lambda: str(uuid.uuid4()))
    project_id: str
    url: str
    events: list[Event]
    secret: str = msgspec.field(default_factory=lambda: secrets.token_hex(24))
    created_at: int = msgspec.field(default_factory=now_ms)


class _Waiting(msgspec.Struct):
    id: str
    lane: str
    url: str
    secret: str
    body: str


class Webhooks:
    def __init__(self, slot: Slot, outbound: OutboundQueue) -> None:
        self._slot = slot
        self._outbound = outbound

    async def add(self, hook: WebhookRecord) -> None:
        try:
            await self._outbound.sender.check(hook.url, for_operator=False)
        except ValueError as error:
            raise bad_request(f"invalid url: {error}") from None
        record = msgspec.json.encode(hook)
        if not await self._slot.run(_ADD, hook.id, hook.project_id, record, _MOST_PER_PROJECT):
            message = f"A project may have {_MOST_PER_PROJECT} webhooks"
            raise Refusal(ErrorCode.QUOTA_EXCEEDED, message)

    async def of_project(self, project_id: str) -> list[WebhookRecord]:
        records = await self._slot.command("HVALS", ("project", project_id, "webhooks"))
        hooks = [msgspec.json.decode(each, type=WebhookRecord) for each in records]
        return sorted(hooks, key=lambda hook: hook.created_at)

    async def project_of(self, webhook_id: str) -> str:
        if project_id := await self._slot.text("HGET", "webhooks", webhook_id):
            return project_id
        raise not_found("Webhook")

    async def remove(self, project_id: str, webhook_id: str) -> None:
        await self._slot.command("HDEL", ("project", project_id, "webhooks"), webhook_id)
        await self._slot.command("HDEL", "webhooks", webhook_id)

    async def empty_outbox(self) -> None:
        """Any number of nodes may do this at once: the queue takes each delivery only once."""
        while record := await self._slot.command("LINDEX", "outbox", 0):
            waiting = msgspec.json.decode(record, type=_Waiting)
            delivery = Delivery(waiting.id, waiting.url, waiting.body.encode(), waiting.secret)
            await self._outbound.add(delivery, lane=f"board:{waiting.lane}")
            await self._slot.command("LREM", "outbox", 1, record)
