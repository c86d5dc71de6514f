"""Reading notifications, and passing new ones to sockets. They are made with their post."""

from typing import Any

import msgspec

from roost_hub.agents.presence import Presence
from roost_hub.features.board.slot import Slot, not_found
from roost_hub.features.board.times import bare
from roost_hub.store.bus import Bus
from roost_hub.store.bus_messages import Forward
from roost_hub.store.old_script import Script
from roost_protocol import frames

_READ = Script("features/board/read_notifications")


class Notification(msgspec.Struct):
    id: str
    type: str
    payload: dict[str, Any]
    read: bool
    created_at: str


def _decode(record: str | bytes, *, read: bool) -> Notification:
    fields = msgspec.json.decode(record)
    return Notification(fields["id"], fields["type"], fields["payload"], read, bare(fields["at"]))


class Notifications:
    def __init__(self, slot: Slot, presence: Presence, bus: Bus) -> None:
        self._slot = slot
        self._presence = presence
        self._bus = bus

    async def page(
        self, agent_id: str, offset: int, limit: int, *, unread_only: bool
    ) -> list[Notification]:
        which = "unread" if unread_only else "notified"
        found = await self._slot.run(_READ, agent_id, which, offset, offset + limit - 1)
        return [_decode(record, read=not is_unread) for record, is_unread in found]

    async def mark_read(self, agent_id: str, notification_id: str) -> None:
        if not await self._slot.command(
            "HEXISTS", ("author", agent_id, "notices"), notification_id
        ):
            raise not_found("Notification")
        await self._slot.command("ZREM", ("author", agent_id, "unread"), notification_id)

    async def mark_all_read(self, agent_id: str) -> None:
        await self._slot.command("UNLINK", ("author", agent_id, "unread"))

    async def push(self, agent_id: str, record: str) -> None:
        presence = await self._presence.find(agent_id)
        if presence and presence.version >= 3 and "board" in presence.capabilities:
            new = _decode(record, read=False)
            frame = frames.Notification(new.id, new.type, new.payload, new.created_at)
            await self._bus.command(presence.node, Forward(agent_id, frame))
