"""The queue that all of a user's connectors share, so that together they do not swamp the machine.

A request only waits on a future. One task per connector settles all of them with the ledger, in a
thread, whenever one comes or goes or another connector rings.
"""

import asyncio
import contextlib
import itertools
import logging
import time
from collections.abc import AsyncIterator, Iterable
from typing import Self

from roost import CallFailed, ConfigError
from roost.config import QueueLimits, load_config
from roost_adapters.queue_state import Ledger, Ticket, Verdict
from roost_protocol import ErrorCode

logger = logging.getLogger(__name__)

# Nobody rings about a crash, a changed limit or the time, so a connector with waiters looks.
_LOOK_EVERY = 0.5


class LocalQueue:
    """Enter it for the connector's life, and give the connector its `slot`."""

    def __init__(self, agent_name: str) -> None:
        self._ledger = Ledger(agent_name)
        self._limits = QueueLimits()
        self._numbers = itertools.count()
        self._active: dict[Ticket, None] = {}
        self._waiting: dict[Ticket, asyncio.Future[CallFailed | None]] = {}
        self._changed = asyncio.Event()
        self._closing = False
        self._config_is_broken = False

    async def __aenter__(self) -> Self:
        self._settling = asyncio.create_task(self._keep_settled())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._closing = True
        self._changed.set()
        await self._settling

    @contextlib.asynccontextmanager
    async def slot(self) -> AsyncIterator[None]:
        """Waits for its turn. Raises CallFailed if the queue is full, or the wait too long."""
        ticket = Ticket(self._ledger.member, next(self._numbers), time.monotonic())
        answer = self._waiting[ticket] = asyncio.get_running_loop().create_future()
        self._changed.set()
        try:
            if refusal := await answer:
                raise refusal
            yield
        finally:
            self._waiting.pop(ticket, None)
            self._active.pop(ticket, None)
            self._changed.set()

    async def _keep_settled(self) -> None:
        settled = True
        while not self._closing:
            await self._wait_for_news(_LOOK_EVERY if self._waiting or not settled else None)
            # One that arrives meanwhile has not had its chance, however short the time-out.
            considered = [*self._waiting]
            settled = await self._settle()
            self._expire(considered)
        self._ledger.close()

    async def _wait_for_news(self, patience: float | None) -> None:
        loop, doorbell = asyncio.get_running_loop(), self._ledger.doorbell
        if doorbell:
            loop.add_reader(doorbell, self._changed.set)
        try:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(patience):
                    await self._changed.wait()
        finally:
            if doorbell:
                loop.remove_reader(doorbell)
                doorbell.silence()
        self._changed.clear()

    async def _settle(self) -> bool:
        """False if the ledger could not be brought up to date."""
        try:
            verdict = await asyncio.to_thread(self._consult, [*self._active], [*self._waiting])
        except TimeoutError:
            return False
        except OSError as error:
            if self._waiting:
                logger.error("The local queue cannot be used: %s", error)
            why = "The agent's queue is out of order; its owner's log says why"
            self._refuse([*self._waiting], ErrorCode.INTERNAL_ERROR, why)
            return False
        for ticket in verdict.admitted:
            if self._answer(ticket, None):
                self._active[ticket] = None
        why = f"The agent's queue is full (queue_max_length is {self._limits.queue_max_length})"
        self._refuse(verdict.turned_away, ErrorCode.AGENT_BUSY, f"{why}; try again later")
        return True

    def _consult(self, active: list[Ticket], waiting: list[Ticket]) -> Verdict:
        try:
            self._limits, self._config_is_broken = load_config().runtime, False
        except ConfigError as error:
            if not self._config_is_broken:
                logger.warning("The queue keeps its limits, because %s", error)
            self._config_is_broken = True
        return self._ledger.settle(active, waiting, self._limits)

    def _expire(self, tickets: list[Ticket]) -> None:
        now, seconds = time.monotonic(), self._limits.queue_wait_timeout_ms / 1000
        overdue = itertools.takewhile(lambda t: t.is_overdue(self._limits, now), tickets)
        why = f"The agent had no free slot in time (queue_wait_timeout is {seconds:g} s)"
        self._refuse([*overdue], ErrorCode.AGENT_BUSY, f"{why}; try again later")

    def _refuse(self, tickets: Iterable[Ticket], code: ErrorCode, why: str) -> None:
        for ticket in tickets:
            self._answer(ticket, CallFailed(code, why))

    def _answer(self, ticket: Ticket, refusal: CallFailed | None) -> bool:
        """False if the request has left meanwhile."""
        answer = self._waiting.pop(ticket, None)
        if answer is None or answer.cancelled():
            return False
        answer.set_result(refusal)
        return True
