"""A project's webhooks.

The script that stores a post or a comment adds its deliveries to the board's outbox. This module
subscribes to those events, and passes each delivery to the outbound queue.
"""

import secrets
import uuid
from typing import Literal

import msgspec

from roost_hub.core.clock import now_ms
from roost_hub.core.errors import Refusal
from roost_hub.features.board.slot import BOARD_SLOT, Slot, bad_request, not_found
from roost_hub.store.outbound.queue import Delivery, OutboundQueue
from roost_hub.store.outbox import Envelope, Outbox, OutboxEvent
from roost_hub.store.script import Script
from roost_protocol.codes import ErrorCode

Event = Literal["new_post", "new_comment", "status_change", "mention"]

_MAX_PER_PROJECT = 20


class WebhookRecord(msgspec.Struct, kw_only=True):
    id: str = msgspec.field(default_factory=lambda: str(uuid.uuid4()))
    project_id: str
    url: str
    events: list[Event]
    secret: str = msgspec.field(default_factory=lambda: secrets.token_hex(24))
    created_at: int = msgspec.field(default_factory=now_ms)


class _WebhookDelivery(OutboxEvent, tag="webhook_delivery"):
    id: str
    lane: str
    url: str
    secret: str
    body: str


class _Added(msgspec.Struct):
    outcome: Literal["added", "over_quota"]


class _AddWebhook(Script[_Added]):
    """Checks a project's quota, and stores a webhook together with its entry in the index."""

    file = "add_webhook.lua"
    id: str
    project_id: str
    record: bytes
    quota: int


class _MigrateDeliveries(Script[None]):
    """Moves the deliveries in the list that Roost 0.1.0 uses into the outbox, in order."""

    file = "migrate_deliveries.lua"


class Webhooks:
    def __init__(self, slot: Slot, outbox: Outbox, outbound: OutboundQueue) -> None:
        self._slot = slot
        self._outbox = outbox
        self._outbound = outbound
        outbox.subscribe(_WebhookDelivery, self._enqueue)

    async def add(self, hook: WebhookRecord) -> None:
        try:
            await self._outbound.sender.check(hook.url, for_operator=False)
        except ValueError as error:
            raise bad_request(f"invalid url: {error}") from None
        script = _AddWebhook(hook.id, hook.project_id, msgspec.json.encode(hook), _MAX_PER_PROJECT)
        if (await self._slot.run(script)).outcome == "over_quota":
            message = f"A project may have {_MAX_PER_PROJECT} webhooks"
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
        """Publish the deliveries that another node left behind. Every node runs this periodically.

        Several may do so at once, since the outbound queue takes each delivery only once.
        """
        await self._slot.run(_MigrateDeliveries())
        await self._outbox.publish(BOARD_SLOT)

    async def _enqueue(self, envelope: Envelope[_WebhookDelivery]) -> None:
        event = envelope.event
        delivery = Delivery(event.id, event.url, event.body.encode(), event.secret)
        await self._outbound.add(delivery, lane=f"board:{event.lane}")
