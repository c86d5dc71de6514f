"""Brings a store up to this release's data format, before a node uses it.

A step converts the data of one format to the next. The node that holds the lock runs it and then
writes the new format, while other nodes wait. If that node is killed, its lock expires and the next
one runs the step again from the start.

The lock only guards the write of the format: a node that was paused may go on converting for a
moment after another has finished. So a step must leave alone whatever is in a later format.
"""

import asyncio
import contextlib
import itertools
import logging
import math
import time
from collections.abc import Awaitable, Callable, Mapping

import msgspec

from roost_hub.core.clock import to_ms
from roost_hub.core.errors import StartupError, StoreUnavailable
from roost_hub.store.bus import Bus
from roost_hub.store.client import Store
from roost_hub.store.script import Script
from roost_hub.store.startup import FORMAT_VERSION, checked_format

logger = logging.getLogger(__name__)

Step = Callable[[], Awaitable[None]]

_LOCK_SECONDS = 5  # How long a killed node delays the next one.
_RETRY_SECONDS = 10  # After the store first fails. A failover usually takes less.
_RENEW_INTERVAL = 1
_POLL_INTERVAL = 0.2


class _Outcome(msgspec.Struct):
    is_holder: bool


class _TakeLock(Script[_Outcome]):
    """Take the lock if no other node has it and the store is still in `format`."""

    file = "take_migration_lock.lua"
    node: str
    format: int
    ttl_ms: int


class _UpdateLock(Script[_Outcome]):
    """If `node` holds the lock, keep it for `ttl_ms` (0 releases it) and write any `new_format`."""

    file = "update_migration_lock.lua"
    node: str
    ttl_ms: int
    new_format: int | None = None


class _LockLost(Exception):
    pass


class Migrator:
    """`steps` has the step that leads to each format after the first."""

    def __init__(self, store: Store, bus: Bus, steps: Mapping[int, Step]) -> None:
        self._store = store
        self._key = store.key("format")
        self._bus = bus
        self._steps = steps

    async def run(self) -> None:
        """Returns once the store is in this release's format. Raises StartupError."""
        deadline = math.inf
        while True:
            try:
                return await self._reach_current_format()
            except StoreUnavailable as error:
                deadline = min(deadline, time.monotonic() + _RETRY_SECONDS)
                if time.monotonic() > deadline:
                    cause = f"The store could not be brought to data format {FORMAT_VERSION}"
                    raise StartupError(f"{cause}. {error.message}") from None
            await asyncio.sleep(_POLL_INTERVAL)

    async def _reach_current_format(self) -> None:
        is_waiting = False
        while (found := await self._read_format()) < FORMAT_VERSION:
            take = _TakeLock(self._bus.node, found, to_ms(_LOCK_SECONDS))
            if (await self._store.run(self._key, take)).is_holder:
                is_waiting = False
                await self._migrate_from(found)
                continue
            if not is_waiting:
                is_waiting = True
                logger.info("Waiting for another node to migrate the store from format %d", found)
            await asyncio.sleep(_POLL_INTERVAL)

    async def _read_format(self) -> int:
        return checked_format(await self._store.command("GET", self._key))

    async def _migrate_from(self, old: int) -> None:
        new, began = old + 1, time.monotonic()
        try:
            await self._refuse_live_nodes(old)
            logger.info("Migrating the store from format %d to %d", old, new)
            await self._run_while_locked(self._steps[new])
            # A node of release 0.1 knows nothing of the lock, so one may have started meanwhile.
            await self._refuse_live_nodes(old)
            await self._update_lock(0, new)
        except _LockLost:
            logger.warning("This node lost the migration lock, and left the format as it was")
        except StartupError:
            with contextlib.suppress(_LockLost, StoreUnavailable):
                await self._update_lock(0)
            raise
        else:
            logger.info("Migrated the store to format %d in %.1f s", new, time.monotonic() - began)

    async def _run_while_locked(self, step: Step) -> None:
        running = asyncio.ensure_future(step())
        try:
            while not (await asyncio.wait([running], timeout=_RENEW_INTERVAL))[0]:
                await self._update_lock(_LOCK_SECONDS)
            running.result()
        finally:
            running.cancel()

    async def _update_lock(self, seconds: float, new_format: int | None = None) -> None:
        update = _UpdateLock(self._bus.node, to_ms(seconds), new_format)
        if not (await self._store.run(self._key, update)).is_holder:
            raise _LockLost

    async def _refuse_live_nodes(self, old: int) -> None:
        # Every release registers its nodes here once they have opened the store. One that was
        # killed stays registered for minutes, but stops listening at once. This node is listed
        # too if the store has had an outage.
        listed = await self._store.command("ZRANGE", self._store.key("nodes"), 0, -1)
        nodes = [node for each in listed if (node := each.decode()) != self._bus.node]
        listening = await asyncio.gather(*map(self._bus.is_listening, nodes))
        if live := list(itertools.compress(nodes, listening)):
            # Without the lock, these could be new nodes on a store that another has migrated.
            await self._update_lock(_LOCK_SECONDS)
            raise StartupError(
                f"The store must be migrated from data format {old} to {old + 1}, but an older "
                f"Roost is using it (node {', '.join(live)}); stop every older node first"
            )
