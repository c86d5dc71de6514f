"""How much mail is pending in the whole hub, though each mailbox lies in a slot of its own.

Mailboxes that may have changed are counted again in batches, off the path of any request. What a
node that died had yet to count is made up for by the audit that comes when that mail expires.
"""

import asyncio
import itertools

from roost_hub.store.client import Argument, Store
from roost_hub.store.old_script import Script

RECOUNT_EVERY = 10

_COUNT = Script("features/mail/count")
_RECORD = Script("features/mail/backlog")

_BATCH = 100


class Backlog:
    def __init__(self, store: Store) -> None:
        self.stale: set[str] = set()
        """The agents whose mailboxes may have changed."""
        self._store = store
        self._counting = asyncio.Lock()

    async def total(self) -> int:
        return int(await self._store.command("HGET", self._store.keys.backlog, "total") or 0)

    async def recount(self) -> None:
        async with self._counting:
            due = list(self.stale)
            while batch := due[-_BATCH:]:
                del due[-_BATCH:]
                self.stale.difference_update(batch)
                try:
                    counts = itertools.chain(*await asyncio.gather(*map(self._count, batch)))
                    await self._store.run_positional(_RECORD, self._store.keys.backlog, *counts)
                except BaseException:
                    self.stale.update(batch)
                    raise

    async def _count(self, agent_id: str) -> list[Argument]:
        return [
            agent_id,
            *await self._store.run_positional(_COUNT, self._store.keys.agent(agent_id)),
        ]
