"""A file on its way through the hub, from a request on one node to a request on any.

The store holds a few pieces at a time, so the writer goes at the reader's pace. The caller opens
the pipe, and its agent joins with a ticket that works once.
"""

import asyncio
import contextlib
import secrets
import time
from collections.abc import AsyncIterable, AsyncIterator
from typing import Any, Literal

from roost_hub.accounts.tokens import hash_token
from roost_hub.calls.model import PLATFORM
from roost_hub.core.clock import to_ms
from roost_hub.core.errors import Refusal, StoreUnavailable
from roost_hub.core.settings import Settings
from roost_hub.store.blobs import in_pieces
from roost_hub.store.client import Argument, Store
from roost_hub.store.old_script import Script
from roost_hub.store.rate_limiter import RateLimiter, Use
from roost_protocol.codes import ErrorCode

End = Literal["reader", "writer"]

_LONGEST_TRANSFER = 3600
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.002, 0.1

_STEP = Script("features/files/pipe")


class Pipe:
    def __init__(self, store: Store, settings: Settings, ticket: str, use: Use | None) -> None:
        self.ticket = ticket
        self._store = store
        self._key = store.keys.spool(hash_token(ticket))
        self._stall = settings.transfer_stall
        self._use = use
        self._deadline = time.monotonic() + _LONGEST_TRANSFER

    async def write(self, size: int, content: AsyncIterable[bytes]) -> None:
        try:
            await self.step("announce", size)
            async for piece in in_pieces(content):
                await self.step("push", piece)
            if self._use:  # What the store still holds must count against the caller's limit.
                await self.step("emptied")
        except BaseException:
            await self.close()
            raise
        await self._give_back()

    async def size(self) -> int:
        """Waits for the writer."""
        return int(await self.step("size"))

    async def read(self, size: int) -> AsyncIterator[bytes]:
        while size > 0:
            piece = await self.step("pop")
            size -= len(piece)
            yield piece

    async def close(self) -> None:
        with contextlib.suppress(StoreUnavailable):  # It expires too.
            await self._store.run_positional(_STEP, self._key, "close")
        await self._give_back()

    async def step(self, name: str, value: Argument = "") -> Any:
        pause, give_up_at = _SHORTEST_PAUSE, min(time.monotonic() + self._stall, self._deadline)
        while time.monotonic() < give_up_at:
            result = await self._store.run_positional(
                _STEP, self._key, name, to_ms(2 * self._stall), value
            )
            if result == 0:
                raise Refusal(ErrorCode.TRANSFER_FAILED, "The transfer was cut")
            if result is not None:
                return result
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)
        limits = f"{self._stall:g} s (ROOST_TRANSFER_STALL), or took over an hour"
        raise Refusal(ErrorCode.TRANSFER_FAILED, f"The other end was silent for {limits}")

    async def _give_back(self) -> None:
        if self._use:
            with contextlib.suppress(StoreUnavailable):
                await RateLimiter(self._store).give_back(self._use)


class Pipes:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store = store
        self._settings = settings

    async def open(self, caller: str, awaits: End) -> Pipe:
        use, most = None, self._settings.quota(self._settings.max_open_transfers)
        if caller != PLATFORM:
            refusal = f"A caller may have {most} transfers open (ROOST_MAX_OPEN_TRANSFERS)"
            limiter = RateLimiter(self._store)
            use = await limiter.take(f"transfers:{caller}", most, _LONGEST_TRANSFER, refusal)
        pipe = Pipe(self._store, self._settings, secrets.token_urlsafe(32), use)
        await pipe.step("open", awaits)
        return pipe

    async def join(self, ticket: str, end: End) -> Pipe:
        pipe = Pipe(self._store, self._settings, ticket, None)
        try:
            await pipe.step("join", end)
        except Refusal as refusal:
            if refusal.code != ErrorCode.TRANSFER_FAILED:
                raise
            raise Refusal(
                ErrorCode.UNAUTHORIZED, "The ticket is unknown, used or expired"
            ) from None
        return pipe
