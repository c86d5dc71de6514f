"""Keeping large requests from taking over the event loop."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator

from roost_hub.core.settings import KIB

LARGE = 256 * KIB


class Pacer:
    """Parsing or encoding a few megabytes holds the loop for tens of milliseconds.

    Many such steps that become ready together would run in one turn of the loop. Here they run one
    at a time, and each is followed by a pause as long as itself, in which other work goes on.
    """

    def __init__(self) -> None:
        self._turn = asyncio.Lock()

    def step(self, size: int) -> contextlib.AbstractAsyncContextManager[None]:
        """For work on `size` bytes that does not wait for anything."""
        return self._take_turn() if size > LARGE else contextlib.nullcontext()

    @contextlib.asynccontextmanager
    async def _take_turn(self) -> AsyncIterator[None]:
        await self._turn.acquire()
        began = time.monotonic()
        try:
            yield
        finally:
            asyncio.get_running_loop().call_later(time.monotonic() - began, self._turn.release)
