"""Deletes the blobs that have expired or were dropped."""

from roost_hub.core.clock import to_ms
from roost_hub.core.errors import StoreUnavailable
from roost_hub.core.settings import Settings
from roost_hub.store.blobs.ledger import Ledger
from roost_hub.store.blobs.location import Location

_MAX_BATCHES_PER_VISIT = 10  # So that one large slot neither outlasts its lease nor delays others.


class Sweep:
    def __init__(self, location: Location, ledger: Ledger, settings: Settings) -> None:
        self._location = location
        self._ledger = ledger
        self._retry_ms = to_ms(2 * settings.tick)

    async def run_due(self) -> None:
        while (due := await self._ledger.schedule.take_due()).ids:
            await self._location.refresh()
            await self._ledger.schedule.run(due, self._visit)
            if not due.has_more:
                return

    async def _visit(self, slot: str) -> int:
        try:
            expired = await self._ledger.take_expired(slot, [])
            for _ in range(_MAX_BATCHES_PER_VISIT):
                if not expired.ids:
                    return expired.next_in_ms
                paths = [await self._location.path_of(slot, each) for each in expired.ids]
                if not await self._location.delete(paths):
                    return self._retry_ms
                expired = await self._ledger.take_expired(slot, expired.ids)
        except StoreUnavailable:
            return self._retry_ms
        return 1
