"""The queue that all of a user's connectors share, so that they do not overload the machine.

A waiting request is only a future. One task per connector synchronises all of its requests with the
shared queue file, in a thread. It does so whenever a request arrives or leaves, and when another
connector wakes it.
"""

import asyncio
import contextlib
import itertools
import logging
import math
import time
from collections.abc import AsyncIterator, Iterable
from typing import Self

from roost import CallFailed, ConfigError
from roost.config import QueueLimits, load_config
from roost_adapters.queue_state import Admission, QueueEntry, QueueFile
from roost_protocol import ErrorCode

logger = logging.getLogger(__name__)

# No wake-up is sent for a crash, a changed limit or a timeout, so a connector that has waiting
# requests also polls.
_POLL_INTERVAL = 0.5

MAX_RELEASED_SLOTS = 100
"""For one connector. A program still uses memory while it waits, so later turns keep theirs."""


class HeldSlot:
    """A running request's slot, which it can leave to others while it waits for an answer."""

    def __init__(self, queue: "LocalQueue") -> None:
        self._queue = queue
        self._entry, self._decision = queue._join(time.monotonic())
        self._is_closed = False

    def release(self) -> None:
        if not self._is_closed and len(self._queue._released) < MAX_RELEASED_SLOTS:
            self._queue._released.add(self)
            self._queue._leave(self._entry)

    def reclaim(self) -> None:
        """Ask for a released slot back. That goes before new requests, and is not refused."""
        if self in self._queue._released:
            self._queue._released.remove(self)
            self._entry, self._decision = self._queue._join(math.inf)

    async def wait_until_reclaimed(self) -> None:
        """This also returns if the slot is released again, or the queue cannot be used."""
        await asyncio.shield(self._decision)

    def _close(self) -> None:
        self._is_closed = True
        self._queue._released.discard(self)
        self._queue._leave(self._entry)


class LocalQueue:
    """Keep this context open while the connector runs, and pass its `slot` to the connector."""

    def __init__(self, agent_name: str) -> None:
        self._file = QueueFile(agent_name)
        self._limits = QueueLimits()
        self._numbers = itertools.count()
        self._active: dict[QueueEntry, None] = {}
        self._waiting: dict[QueueEntry, asyncio.Future[CallFailed | None]] = {}
        self._released: set[HeldSlot] = set()
        self._changed = asyncio.Event()
        self._closing = False
        self._config_is_broken = False

    async def __aenter__(self) -> Self:
        self._sync_task = asyncio.create_task(self._sync_until_closed())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._closing = True
        self._changed.set()
        await self._sync_task

    @contextlib.asynccontextmanager
    async def slot(self) -> AsyncIterator[HeldSlot]:
        """Wait for a free slot. Raises CallFailed if the queue is full or the wait times out."""
        slot = HeldSlot(self)
        try:
            if refusal := await slot._decision:
                raise refusal
            yield slot
        finally:
            slot._close()

    def _join(self, since: float) -> tuple[QueueEntry, asyncio.Future[CallFailed | None]]:
        entry = QueueEntry(self._file.member, next(self._numbers), since)
        decision = self._waiting[entry] = asyncio.get_running_loop().create_future()
        self._changed.set()
        return entry, decision

    def _leave(self, entry: QueueEntry) -> None:
        self._resolve(entry, None)
        self._active.pop(entry, None)
        self._changed.set()

    async def _sync_until_closed(self) -> None:
        synced = True
        while not self._closing:
            await self._wait_for_change(_POLL_INTERVAL if self._waiting or not synced else None)
            # A request that arrives during the sync must not expire before it has had one chance to
            # be admitted, however short the timeout is.
            considered = [*self._waiting]
            synced = await self._sync()
            self._expire(considered)
        self._file.close()

    async def _wait_for_change(self, timeout: float | None) -> None:
        loop, wakeup_pipe = asyncio.get_running_loop(), self._file.wakeup_pipe
        if wakeup_pipe:
            loop.add_reader(wakeup_pipe, self._changed.set)
        try:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(timeout):
                    await self._changed.wait()
        finally:
            if wakeup_pipe:
                loop.remove_reader(wakeup_pipe)
                wakeup_pipe.drain()
        self._changed.clear()

    async def _sync(self) -> bool:
        """Return False if the queue file could not be updated."""
        try:
            admission = await asyncio.to_thread(
                self._sync_with_file, [*self._active], [*self._waiting]
            )
        except TimeoutError:
            return False
        except OSError as error:
            if self._waiting:
                logger.error("The local queue cannot be used: %s", error)
            reason = "The agent's queue is unavailable; its owner's log says why"
            self._refuse([*self._waiting], ErrorCode.INTERNAL_ERROR, reason)
            return False
        for entry in admission.admitted:
            if self._resolve(entry, None):
                self._active[entry] = None
        reason = f"The agent's queue is full (queue_max_length is {self._limits.queue_max_length})"
        self._refuse(admission.rejected, ErrorCode.AGENT_BUSY, f"{reason}; try again later")
        return True

    def _sync_with_file(self, active: list[QueueEntry], waiting: list[QueueEntry]) -> Admission:
        try:
            self._limits, self._config_is_broken = load_config().runtime, False
        except ConfigError as error:
            if not self._config_is_broken:
                logger.warning("The queue keeps its previous limits, because %s", error)
            self._config_is_broken = True
        return self._file.sync(active, waiting, self._limits)

    def _expire(self, entries: list[QueueEntry]) -> None:
        now, seconds = time.monotonic(), self._limits.queue_wait_timeout_ms / 1000
        overdue = [each for each in entries if each.is_overdue(self._limits, now)]
        reason = f"The agent had no free slot in time (queue_wait_timeout is {seconds:g} s)"
        self._refuse(overdue, ErrorCode.AGENT_BUSY, f"{reason}; try again later")

    def _refuse(self, entries: Iterable[QueueEntry], code: ErrorCode, reason: str) -> None:
        for entry in entries:
            self._resolve(entry, CallFailed(code, reason))

    def _resolve(self, entry: QueueEntry, refusal: CallFailed | None) -> bool:
        """Admit or refuse a waiting request. Return False if it is no longer waiting."""
        decision = self._waiting.pop(entry, None)
        if decision is None or decision.cancelled():
            return False
        decision.set_result(refusal)
        return True
