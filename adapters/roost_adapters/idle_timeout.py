"""The limit on how long a turn may produce nothing."""

import asyncio
import contextlib
from collections.abc import Awaitable, Iterator
from typing import TypeVar

from roost import CallFailed
from roost_protocol import ErrorCode

T = TypeVar("T")


class IdleTimeout:
    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._pauses = 0
        self._deadline: asyncio.Timeout | None = None

    async def limit(self, step: Awaitable[T]) -> T:
        """Await one step of the turn. Raises CallFailed if it takes too long."""
        try:
            async with asyncio.timeout_at(self._expiry()) as deadline:
                self._deadline = deadline
                return await step
        except TimeoutError:
            if not deadline.expired():
                raise
            message = f"The agent produced nothing for {self._seconds:g} s (--idle-timeout)"
            raise CallFailed(ErrorCode.TIMEOUT, message) from None
        finally:
            self._deadline = None

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Pauses may overlap. After the last one, the full time starts again."""
        self._pauses += 1
        self._reschedule()
        try:
            yield
        finally:
            self._pauses -= 1
            self._reschedule()

    def _expiry(self) -> float | None:
        return None if self._pauses else asyncio.get_running_loop().time() + self._seconds

    def _reschedule(self) -> None:
        if self._deadline and not self._deadline.expired():
            self._deadline.reschedule(self._expiry())
