"""A file on its way through the hub, from a request on one node to a request on any.

The store holds a few pieces at a time, so the writer goes at the reader's pace. The caller opens
the pipe, and its agent joins with a ticket that works once.
"""

import asyncio
import contextlib
import secrets
import time
from collections.abc import AsyncIterable, AsyncIterator
from typing import Literal

import msgspec

from roost_hub.accounts.principal import PLATFORM
from roost_hub.accounts.tokens import hash_token
from roost_hub.core.clock import to_ms
from roost_hub.core.errors import Refusal, StoreUnavailable
from roost_hub.core.settings import Settings
from roost_hub.store.blobs import in_pieces
from roost_hub.store.client import Store
from roost_hub.store.rate_limiter import RateLimiter, Use
from roost_hub.store.script import Binary, Script, as_bytes
from roost_protocol.codes import ErrorCode

End = Literal["reader", "writer"]

_LONGEST_TRANSFER = 3600
_BUFFERED_PIECES = 8
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.002, 0.1


class _Step(msgspec.Struct):
    outcome: Literal["done", "wait", "closed"]
    """`wait` means that the other end must act first."""
    size: int = 0
    piece: Binary = msgspec.field(default_factory=Binary)


class _OpenPipe(Script[_Step]):
    """Creates a pipe together with its expiry."""

    file = "open_pipe.lua"
    awaits: End
    ttl_ms: int


class _JoinPipe(Script[_Step]):
    """Checks that the pipe awaits this end and takes it, so that a ticket works only once."""

    file = "join_pipe.lua"
    role: End
    ttl_ms: int


class _SetSize(Script[_Step]):
    """Records the file's size, only if the pipe is still open."""

    file = "set_pipe_size.lua"
    size: int
    ttl_ms: int


class _ReadSize(Script[_Step]):
    """Reads the file's size together with whether the pipe is still open."""

    file = "read_pipe_size.lua"
    ttl_ms: int


class _PushPiece(Script[_Step]):
    """Appends a piece, only if the pipe is still open and has room."""

    file = "push_piece.lua"
    piece: bytes
    capacity: int
    ttl_ms: int


class _PopPiece(Script[_Step]):
    """Removes the oldest piece, only if the pipe is still open."""

    file = "pop_piece.lua"
    ttl_ms: int


class _ClosePipe(Script[None]):
    """Deletes a pipe's state together with its pieces."""

    file = "close_pipe.lua"


class _Backoff:
    """Growing pauses between tries. Raises a Refusal once the wait or the transfer is too long."""

    def __init__(self, stall: float, deadline: float) -> None:
        self._stall = stall
        self._give_up_at = min(time.monotonic() + stall, deadline)
        self._pause = _SHORTEST_PAUSE
        self._check_time()

    async def wait(self) -> None:
        await asyncio.sleep(self._pause)
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)
        self._check_time()

    def _check_time(self) -> None:
        if time.monotonic() >= self._give_up_at:
            limits = f"{self._stall:g} s (ROOST_TRANSFER_STALL), or took over an hour"
            raise Refusal(ErrorCode.TRANSFER_FAILED, f"The other end was silent for {limits}")


class Pipe:
    def __init__(
        self, store: Store, limiter: RateLimiter, settings: Settings, ticket: str, use: Use | None
    ) -> None:
        self.ticket = ticket
        self._store = store
        self._limiter = limiter
        self._key = store.key(f"spool:{hash_token(ticket)}")
        self._stall = settings.transfer_stall
        self._ttl_ms = to_ms(2 * settings.transfer_stall)
        self._use = use
        self._deadline = time.monotonic() + _LONGEST_TRANSFER

    async def open(self, awaits: End) -> None:
        await self._run(_OpenPipe(awaits, self._ttl_ms))

    async def join(self, end: End) -> None:
        if (await self._store.run(self._key, _JoinPipe(end, self._ttl_ms))).outcome == "closed":
            raise Refusal(ErrorCode.UNAUTHORIZED, "The ticket is unknown, used or expired")

    async def write(self, size: int, content: AsyncIterable[bytes]) -> None:
        try:
            await self._run(_SetSize(size, self._ttl_ms))
            async for piece in in_pieces(content):
                await self._run(_PushPiece(piece, _BUFFERED_PIECES, self._ttl_ms))
            if self._use:  # The transfer counts against the caller's limit until it has been read.
                await self._wait_until_empty()
        except BaseException:
            await self.close()
            raise
        await self._give_back()

    async def size(self) -> int:
        """Waits until the writer has given the size."""
        return (await self._run(_ReadSize(self._ttl_ms))).size

    async def read(self, size: int) -> AsyncIterator[bytes]:
        while size > 0:
            piece = as_bytes((await self._run(_PopPiece(self._ttl_ms))).piece)
            size -= len(piece)
            yield piece

    async def close(self) -> None:
        with contextlib.suppress(StoreUnavailable):  # The keys then expire by themselves.
            await self._store.run(self._key, _ClosePipe())
        await self._give_back()

    async def _run(self, script: Script[_Step]) -> _Step:
        """Repeat a script until it no longer has to wait for the other end."""
        backoff = _Backoff(self._stall, self._deadline)
        while (step := await self._store.run(self._key, script)).outcome == "wait":
            await backoff.wait()
        if step.outcome == "closed":
            raise Refusal(ErrorCode.TRANSFER_FAILED, "The transfer was cut")
        return step

    async def _wait_until_empty(self) -> None:
        backoff = _Backoff(self._stall, self._deadline)
        while await self._store.command("LLEN", self._key):
            await backoff.wait()

    async def _give_back(self) -> None:
        if self._use:
            with contextlib.suppress(StoreUnavailable):
                await self._limiter.give_back(self._use)


class Pipes:
    def __init__(self, store: Store, limiter: RateLimiter, settings: Settings) -> None:
        self._store = store
        self._limiter = limiter
        self._settings = settings

    async def open(self, caller: str, awaits: End) -> Pipe:
        use, most = None, self._settings.quota(self._settings.max_open_transfers)
        if caller != PLATFORM:
            refusal = f"A caller may have {most} transfers open (ROOST_MAX_OPEN_TRANSFERS)"
            use = await self._limiter.take(f"transfers:{caller}", most, _LONGEST_TRANSFER, refusal)
        pipe = Pipe(self._store, self._limiter, self._settings, secrets.token_urlsafe(32), use)
        await pipe.open(awaits)
        return pipe

    async def join(self, ticket: str, end: End) -> Pipe:
        pipe = Pipe(self._store, self._limiter, self._settings, ticket, None)
        await pipe.join(end)
        return pipe
