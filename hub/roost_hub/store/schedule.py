"""Times at which some node, any node, is to check something.

A check works out for itself what is due and when to check again, so an early one does no harm.
"""

import asyncio
from collections.abc import Awaitable, Callable

import msgspec

from roost_hub.core.clock import to_ms
from roost_hub.core.settings import Settings
from roost_hub.store.client import Store
from roost_hub.store.script import Script

_BATCH = 100
_LEASE_TICKS = 15

Check = Callable[[str], Awaitable[int]]
"""Takes an id, and returns the milliseconds until its next check, or 0 if it needs none."""


class _Schedule(Script[None]):
    file = "schedule.lua"
    id: str
    delay_ms: int
    replace: bool


class Due(msgspec.Struct):
    now: int
    """The store's time."""
    lease: int
    ids: list[str]

    @property
    def has_more(self) -> bool:
        return len(self.ids) == _BATCH


class _TakeDue(Script[Due]):
    file = "take_due.lua"
    lease_ms: int
    most: int
    not_after: int | None


class _ReturnLease(Script[None]):
    """Set the next check, but keep an earlier one that was asked for during the lease."""

    file = "return_lease.lua"
    id: str
    lease: int
    delay_ms: int


class Schedule:
    def __init__(self, store: Store, name: str, settings: Settings) -> None:
        self._store = store
        self._key = store.key(name)
        self._lease_ms = to_ms(settings.tick * _LEASE_TICKS)

    async def add(self, id_: str, delay_ms: int, *, replace: bool = False) -> None:
        """Have `id_` checked after the delay. An earlier check stands, unless `replace` is set."""
        await self._store.run(self._key, _Schedule(id_, delay_ms, replace))

    async def take_due(self, not_after: int | None = None) -> Due:
        """Lease some due checks, so that no other node makes them meanwhile.

        None are due if the store's time is past `not_after`.
        """
        return await self._store.run(self._key, _TakeDue(self._lease_ms, _BATCH, not_after))

    async def run(self, due: Due, check: Check) -> None:
        async def check_one(id_: str) -> None:
            await self._store.run(self._key, _ReturnLease(id_, due.lease, await check(id_)))

        await asyncio.gather(*map(check_one, due.ids))
