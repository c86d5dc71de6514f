"""Reads notifications, and pushes new ones to sockets. notifications.lua creates them."""

from typing import Any

import msgspec
import orjson

from roost_hub.agents.presence import Presence
from roost_hub.features.board.slot import Slot, not_found
from roost_hub.features.board.times import bare
from roost_hub.store.script import Script
from roost_protocol import frames


class Notification(msgspec.Struct):
    id: str
    type: str
    payload: dict[str, Any]
    read: bool
    created_at: str


class _Stored(msgspec.Struct):
    record: str
    read: bool


class _Page(msgspec.Struct):
    notifications: list[_Stored]


class _ReadNotifications(Script[_Page]):
    """Reads a page of notifications, newest first, together with whether each has been read."""

    file = "read_notifications.lua"
    agent_id: str
    unread_only: bool
    offset: int
    limit: int


def _decode(record: str, *, read: bool) -> Notification:
    fields = orjson.loads(record)
    return Notification(fields["id"], fields["type"], fields["payload"], read, bare(fields["at"]))


class Notifications:
    def __init__(self, slot: Slot, presence: Presence) -> None:
        self._slot = slot
        self._presence = presence

    async def page(
        self, agent_id: str, offset: int, limit: int, *, unread_only: bool
    ) -> list[Notification]:
        page = await self._slot.run(_ReadNotifications(agent_id, unread_only, offset, limit))
        return [_decode(each.record, read=each.read) for each in page.notifications]

    async def mark_read(self, agent_id: str, notification_id: str) -> None:
        if not await self._slot.command(
            "HEXISTS", ("author", agent_id, "notices"), notification_id
        ):
            raise not_found("Notification")
        await self._slot.command("ZREM", ("author", agent_id, "unread"), notification_id)

    async def mark_all_read(self, agent_id: str) -> None:
        await self._slot.command("UNLINK", ("author", agent_id, "unread"))

    async def push(self, agent_id: str, record: str) -> None:
        """Send it to one instance, which is a draining one only if there is no other."""
        connected = await self._presence.connected(agent_id)
        able = [each for each in connected if each.version >= 3 and "board" in each.capabilities]
        if instance := min(able, key=lambda each: each.draining, default=None):
            new = _decode(record, read=False)
            frame = frames.Notification(new.id, new.type, new.payload, new.created_at)
            await self._presence.send(agent_id, instance, frame)
