"""Blobs in the store itself, as lists of pieces, so that no command blocks it.

Each shard is a slot, with a hash of its blobs' names and when they were written.
"""

import asyncio
import contextlib
import itertools
from collections.abc import AsyncIterator

import msgspec

from roost_hub.core.errors import StoreUnavailable
from roost_hub.store.blobs.backend import DRAFT_SUFFIX, BlobsUnavailable, Entry
from roost_hub.store.blobs.pieces import PIECE, in_pieces
from roost_hub.store.client import Store
from roost_hub.store.script import Script

_BATCH = 500


class _Appended(msgspec.Struct):
    is_appended: bool


class _AppendPiece(Script[_Appended]):
    """Checks that the draft's earlier pieces are there and appends one. `name` ends the draft."""

    file = "append_piece.lua"
    draft: str
    position: int
    piece: bytes
    name: str | None


class _DeletePieces(Script[None]):
    file = "delete_pieces.lua"
    name: str


class StoreBackend:
    def __init__(self, store: Store) -> None:
        self._store = store

    async def write(self, path: str, content: AsyncIterator[bytes]) -> None:
        (shard, name), pieces = self._locate(path), in_pieces(content)
        piece = await anext(pieces, b"")
        try:
            for position in itertools.count():
                following = await anext(pieces, b"")
                append = _AppendPiece(
                    name + DRAFT_SUFFIX, position, piece, None if following else name
                )
                if not (await self._store.run(shard, append)).is_appended:
                    raise BlobsUnavailable("The store lost part of the content")
                if not (piece := following):
                    return
        except BaseException:
            with contextlib.suppress(StoreUnavailable):
                await self.delete([path + DRAFT_SUFFIX])
            raise

    async def read(self, path: str, offset: int, length: int) -> bytes | None:
        key, (position, start) = ":".join(self._locate(path)), divmod(offset, PIECE)
        piece: bytes | None = await self._store.command("LINDEX", key, position)
        if piece is None:
            return b"" if position and await self._store.command("EXISTS", key) else None
        return piece[start : start + length]

    async def delete(self, paths: list[str]) -> bool:
        located = map(self._locate, paths)
        await asyncio.gather(*(self._store.run(key, _DeletePieces(name)) for key, name in located))
        return True

    async def entries(self, folder: str) -> AsyncIterator[list[Entry]]:
        (shard, _), cursor = self._locate(f"{folder}/"), None
        while cursor != 0:
            cursor, found = await self._store.command("HSCAN", shard, cursor or 0, "COUNT", _BATCH)
            if found:
                yield [Entry(f"{folder}/{name.decode()}", int(at)) for name, at in found.items()]

    def _locate(self, path: str) -> tuple[str, str]:
        """The shard's key and the blob's name. The store holds only its own hub's blobs."""
        _, shard, name = path.split("/")
        return self._store.key(f"blobs:{shard}"), name
