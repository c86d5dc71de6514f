"""Exponential back-off with jitter."""

import asyncio
import random
import time

_FIRST_DELAY = 0.1
# Retry quickly while the hub still keeps our calls open. After that, slow down to reduce its load.
_FAST_RETRY_PERIOD, _FAST_MAX_DELAY, _SLOW_MAX_DELAY = 60, 2, 30


class Backoff:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._delay = _FIRST_DELAY
        self._failing_since: float | None = None

    @property
    def failing_for(self) -> float:
        return time.monotonic() - self._failing_since if self._failing_since else 0

    async def wait(self) -> None:
        self._failing_since = self._failing_since or time.monotonic()
        await asyncio.sleep(self._delay * random.uniform(0.5, 1))
        cap = _FAST_MAX_DELAY if self.failing_for < _FAST_RETRY_PERIOD else _SLOW_MAX_DELAY
        self._delay = min(self._delay * 2, cap)
