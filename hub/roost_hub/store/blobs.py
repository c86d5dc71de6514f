"""Large content, stored as a list of small pieces so that no command blocks the store."""

import hashlib
import secrets
from collections.abc import AsyncIterable, AsyncIterator
from typing import Literal

import msgspec

from roost_hub.core.errors import Refusal, StoreUnavailable
from roost_hub.core.settings import KIB
from roost_hub.store.client import Store
from roost_hub.store.script import Script
from roost_protocol.codes import ErrorCode

PIECE = 256 * KIB


class Blob(msgspec.Struct, frozen=True):
    id: str
    size: int
    sha256: str


class _Appended(msgspec.Struct):
    outcome: Literal["appended", "expired"]


class _AppendPiece(Script[_Appended]):
    """Checks that the earlier pieces are still there, appends one, and renews the expiry."""

    file = "append_piece.lua"
    piece: bytes
    position: int
    ttl_seconds: int


def blob_key(store: Store, blob_id: str) -> str:
    """An id of the form `<author>:<random>` names a blob in that author's slot."""
    author_id, _, own_id = blob_id.rpartition(":")
    if author_id:
        return store.key(f"u:{author_id}", "skills", "spool", own_id)
    return store.key(f"spool:{blob_id}")


async def in_pieces(content: AsyncIterable[bytes]) -> AsyncIterator[bytes]:
    """Regroup `content` so that every piece but the last has PIECE bytes."""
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
        """Store `content`. It expires after `seconds`, so a crash leaves nothing behind.

        With `author_id` it is stored in that author's slot, so that the script that publishes a
        skill can make it permanent.
        """
        blob_id = f"{author_id}:{secrets.token_hex(16)}".removeprefix(":")
        size, digest = 0, hashlib.sha256()
        key = blob_key(self._store, blob_id)
        async for piece in in_pieces(content):
            result = await self._store.run(key, _AppendPiece(piece, size // PIECE, seconds))
            if result.outcome == "expired":
                raise StoreUnavailable("The store lost part of the content")
            size += len(piece)
            digest.update(piece)
        return Blob(blob_id, size, digest.hexdigest())

    async def keep(self, blob: Blob) -> None:
        await self._store.command("PERSIST", blob_key(self._store, blob.id))

    async def expire(self, blob: Blob, seconds: int) -> None:
        await self._store.command("EXPIRE", blob_key(self._store, blob.id), seconds)

    async def read(self, blob: Blob) -> AsyncIterator[bytes]:
        key = blob_key(self._store, blob.id)
        for position in range(-(-blob.size // PIECE)):
            piece = await self._store.command("LINDEX", key, position)
            if piece is None:
                raise Refusal(ErrorCode.GONE, "The content has expired")
            yield piece
