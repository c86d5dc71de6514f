"""The slow sweep, which starts from what a backend holds and so finds what the ledgers miss.

That is a draft that a crash left, a blob whose entry the store lost in a failover or a restore, and
one that expired after a crash kept its slot off the schedule. Nodes take turns, one shard each.
"""

import asyncio
import logging

import msgspec

from roost_hub.core import metrics
from roost_hub.core.clock import to_ms
from roost_hub.core.settings import Settings
from roost_hub.store.blobs.backend import DRAFT_SUFFIX, Entry
from roost_hub.store.blobs.ledger import Ledger
from roost_hub.store.blobs.location import Location
from roost_hub.store.blobs.paths import SHARDS, blob_at
from roost_hub.store.client import Store
from roost_hub.store.script import Script

logger = logging.getLogger(__name__)

_MAX_SECONDS_BETWEEN_CHECKS = 30


class _Turn(msgspec.Struct):
    now: int
    number: int | None = None


class _TakeTurn(Script[_Turn]):
    """Gives the next turn to one node, once `every_ms` have passed since the last."""

    file = "take_listing_turn.lua"
    every_ms: int


class ListingSweep:
    def __init__(
        self, store: Store, location: Location, ledger: Ledger, settings: Settings
    ) -> None:
        turn_seconds = settings.blob_listing_interval / len(SHARDS)
        self.check_interval = min(turn_seconds, _MAX_SECONDS_BETWEEN_CHECKS)
        self._store = store
        self._location = location
        self._ledger = ledger
        self._take_turn = _TakeTurn(to_ms(turn_seconds))
        self._grace_ms = to_ms(settings.blob_grace)

    async def take_turn(self) -> None:
        if not (hub_id := self._location.hub_id):
            return
        turn = await self._store.run(f"{self._location.key}:listing", self._take_turn)
        if turn.number is None:
            return
        folder = f"{hub_id}/{SHARDS[turn.number % len(SHARDS)]}"
        for backend in self._location.backends:
            with self._location.watching():
                async for entries in backend.entries(folder):
                    await self._sweep(hub_id, entries, turn.now)

    async def _sweep(self, hub_id: str, entries: list[Entry], now: int) -> None:
        old = [each.path for each in entries if each.written_at < now - self._grace_ms]
        blobs = {path: blob for path in old if (blob := blob_at(path))}
        expiries = await asyncio.gather(*(self._ledger.expiry_of(*each) for each in blobs.values()))
        orphans, overdue = [path for path in old if path.endswith(DRAFT_SUFFIX)], set[str]()
        for (path, (slot, _)), expiry in zip(blobs.items(), expiries, strict=True):
            if expiry is None:
                orphans.append(path)
            elif expiry <= now:
                overdue.add(slot)
        await asyncio.gather(*(self._ledger.schedule.add(slot, 0) for slot in overdue))
        if not orphans:
            return
        # If the store was emptied or replaced meanwhile, its ledgers say nothing of these blobs.
        await self._location.refresh()
        if self._location.hub_id == hub_id and await self._location.delete(orphans):
            metrics.blob_orphans.inc(len(orphans))
            logger.info("Removed %d blobs or drafts that nothing refers to", len(orphans))
