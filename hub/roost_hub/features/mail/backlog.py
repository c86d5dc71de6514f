"""The number of pending messages in the whole hub, summed over mailboxes in different slots.

Mailboxes that may have changed are recounted in batches, in the background. If a node dies before
it has recounted one, the reaper's check corrects the count when that mail expires.
"""

import asyncio

import msgspec

from roost_hub.agents.slots import agent_slot
from roost_hub.store.client import Store
from roost_hub.store.script import Script

RECOUNT_EVERY = 10


_BATCH = 100


class _Count(msgspec.Struct):
    at_us: int
    pending: int


class _CountPending(Script[_Count]):
    """Reads the number of a mailbox's pending messages together with the store's time."""

    file = "count_pending.lua"


class _RecordCounts(Script[None]):
    """Updates mailboxes' counts together with their total.

    It is safe to repeat. If two nodes count the same mailbox, the later count wins.
    """

    file = "record_counts.lua"
    counts: dict[str, _Count]
    """By agent id."""


class Backlog:
    def __init__(self, store: Store) -> None:
        self._stale: set[str] = set()
        """The agents whose mailboxes may have changed."""
        self._store = store
        self._key = store.key("backlog")
        self._counting = asyncio.Lock()

    def mark_stale(self, agent_id: str) -> None:
        self._stale.add(agent_id)

    async def total(self) -> int:
        return int(await self._store.command("HGET", self._key, "total") or 0)

    async def recount(self) -> None:
        async with self._counting:
            due = list(self._stale)
            while batch := due[-_BATCH:]:
                del due[-_BATCH:]
                self._stale.difference_update(batch)
                try:
                    counts = zip(batch, await asyncio.gather(*map(self._count, batch)), strict=True)
                    await self._store.run(self._key, _RecordCounts(dict(counts)))
                except BaseException:
                    self._stale.update(batch)
                    raise

    async def _count(self, agent_id: str) -> _Count:
        return await self._store.run(self._store.key(agent_slot(agent_id)), _CountPending())
