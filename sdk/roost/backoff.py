"""Waiting between attempts."""

import asyncio
import random
import time

_FIRST_DELAY = 0.1
# While the hub still holds calls for us, come back soon; after that, spare it.
_EAGER_PERIOD, _EAGER_CAP, _PATIENT_CAP = 60, 2, 30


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
        cap = _EAGER_CAP if self.failing_for < _EAGER_PERIOD else _PATIENT_CAP
        self._delay = min(self._delay * 2, cap)
