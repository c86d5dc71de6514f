"""Large content, as a list of pieces that are each too small to keep the store busy."""

import hashlib
import secrets
from collections.abc import AsyncIterable, AsyncIterator

import msgspec

from roost_hub.core.errors import Refusal, StoreUnavailable
from roost_hub.core.settings import KIB
from roost_hub.store.client import Store
from roost_hub.store.old_script import Script
from roost_protocol.codes import ErrorCode

PIECE = 256 * KIB

_APPEND = Script("store/append_piece")


class Blob(msgspec.Struct, frozen=True):
    id: str
    size: int
    sha256: str


async def in_pieces(content: AsyncIterable[bytes]) -> AsyncIterator[bytes]:
    """All but the last have the size PIECE."""
    waiting = bytearray()
    async for data in content:
        waiting += data
        while len(waiting) >= PIECE:
            yield bytes(waiting[:PIECE])
            del waiting[:PIECE]
    if waiting:
        yield bytes(waiting)


class Blobs:
    def __init__(self, store: Store) -> None:
        self._store = store

    async def write(self, content: AsyncIterable[bytes], seconds: int, author_id: str = "") -> Blob:
        """It expires after `seconds`, so a crash leaves nothing behind.

        With `author_id` it lies beside that author's skills, where their scripts can keep it.
        """
        spool_id = f"{author_id}:{secrets.token_hex(16)}".removeprefix(":")
        size, digest = 0, hashlib.sha256()
        key = self._store.keys.spool(spool_id)
        async for piece in in_pieces(content):
            if not await self._store.run_positional(_APPEND, key, piece, size // PIECE, seconds):
                raise StoreUnavailable("The store lost part of the content")
            size += len(piece)
            digest.update(piece)
        return Blob(spool_id, size, digest.hexdigest())

    async def keep(self, spool: Blob) -> None:
        await self._store.command("PERSIST", self._store.keys.spool(spool.id))

    async def expire(self, spool: Blob, seconds: int) -> None:
        await self._store.command("EXPIRE", self._store.keys.spool(spool.id), seconds)

    async def read(self, spool: Blob) -> AsyncIterator[bytes]:
        for position in range(-(-spool.size // PIECE)):
            piece = await self._store.command("LINDEX", self._store.keys.spool(spool.id), position)
            if piece is None:
                raise Refusal(ErrorCode.GONE, "The content has expired")
            yield piece
