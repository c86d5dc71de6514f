"""Each slot's list of its blobs, and the schedule on which the sweep visits the slots."""

import msgspec

from roost_hub.core.clock import to_ms
from roost_hub.core.settings import Settings
from roost_hub.store.client import Store
from roost_hub.store.schedule import Schedule
from roost_hub.store.script import Script

_BATCH = 200


class _Reserved(msgspec.Struct):
    is_reserved: bool


class _Reserve(Script[_Reserved]):
    """Enters a new blob, or extends the life of one that has not expired."""

    file = "reserve.lua"
    id: str
    ttl_ms: int
    is_new: bool


class _Drop(Script[None]):
    file = "drop.lua"
    id: str


class Expired(msgspec.Struct):
    ids: list[str]
    next_in_ms: int
    """Until the next of the other blobs expires, or 0 if none will."""


class _TakeExpired(Script[Expired]):
    """Forgets the blobs that have been deleted, and finds more that have expired."""

    file = "take_expired.lua"
    deleted: list[str]
    most: int


class Ledger:
    def __init__(self, store: Store, settings: Settings) -> None:
        self.schedule = Schedule(store, "blobs:due", settings)
        self._store = store
        self._grace_ms = to_ms(settings.blob_grace)

    async def reserve(self, slot: str, blob_id: str) -> None:
        """Enter a blob that is about to be written. It expires unless a script keeps it."""
        await self._store.run(self._key(slot), _Reserve(blob_id, self._grace_ms, is_new=True))
        await self.schedule.add(slot, self._grace_ms)

    async def renew(self, slot: str, blob_id: str) -> bool:
        """False if the reservation has expired."""
        renew = _Reserve(blob_id, self._grace_ms, is_new=False)
        return (await self._store.run(self._key(slot), renew)).is_reserved

    async def drop(self, slot: str, blob_id: str) -> None:
        await self._store.run(self._key(slot), _Drop(blob_id))

    async def take_expired(self, slot: str, deleted: list[str]) -> Expired:
        return await self._store.run(self._key(slot), _TakeExpired(deleted, _BATCH))

    async def expiry_of(self, slot: str, blob_id: str) -> float | None:
        """In milliseconds, or infinite. None if the ledger does not have the blob."""
        score = await self._store.command("ZSCORE", self._key(slot), blob_id)
        return None if score is None else float(score)

    def _key(self, slot: str) -> str:
        return self._store.key(slot, "blobs")
