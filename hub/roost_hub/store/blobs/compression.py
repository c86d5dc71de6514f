"""The bytes that a backend keeps: each piece as a Zstandard frame of its own, after a header.

Frames are independent, so a reader keeps no decompression state between pieces. A header is a
skippable frame, so `zstd -d` reads the whole. Checksums reveal changed bytes, and the headers
reveal pieces that are missing or out of order.
"""

import asyncio
import itertools
import struct
from collections.abc import AsyncIterator, Awaitable, Callable

import zstandard

from roost_hub.core.settings import KIB
from roost_hub.store.blobs.pieces import PIECE

ReadRange = Callable[[int, int], Awaitable[bytes]]
"""Takes an offset and a length, and returns about that many bytes, or none at the end."""

# The mark, the piece's position, the length of its frame, and whether it is the last.
_HEADER = struct.Struct("<8sII?")
_MARK = struct.pack("<II", 0x184D2A50, _HEADER.size - 8)
_MAX_FRAME_BYTES = PIECE + 4 * KIB
_MAX_BYTES_WITHOUT_THREAD = 32 * KIB  # Compressing these takes about as long as the hand-over.
_MIN_READ_BYTES = 64 * KIB  # Most blobs take one request.


class Damaged(Exception):
    pass


async def compressed(pieces: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    piece = await anext(pieces, b"")
    for position in itertools.count():
        following = await anext(pieces, b"")
        if len(piece) > _MAX_BYTES_WITHOUT_THREAD:
            frame = await asyncio.to_thread(_compress, piece)
        else:
            frame = _compress(piece)
        yield _HEADER.pack(_MARK, position, len(frame), not following) + frame
        if not (piece := following):
            return


async def decompressed(read: ReadRange) -> AsyncIterator[bytes]:
    """Raises Damaged in place of the first piece that is not as it was written."""
    source = _Source(read)
    for position in itertools.count():
        mark, found_position, length, is_last = _HEADER.unpack(await source.take(_HEADER.size))
        if mark != _MARK or found_position != position or length > _MAX_FRAME_BYTES:
            raise Damaged(f"piece {position} has a wrong header")
        piece = _decompress(await source.take(length), position)
        if source.has_more if is_last else len(piece) != PIECE:
            raise Damaged(f"piece {position} has a wrong length")
        if piece:
            yield piece
        if is_last:
            return
        await asyncio.sleep(0)  # One read may hold many pieces.


class _Source:
    def __init__(self, read: ReadRange) -> None:
        self._read = read
        self._offset = 0
        self._waiting = b""

    @property
    def has_more(self) -> bool:
        return bool(self._waiting)

    async def take(self, size: int) -> bytes:
        while (missing := size - len(self._waiting)) > 0:
            data = await self._read(self._offset, max(missing + _HEADER.size, _MIN_READ_BYTES))
            if not data:
                raise Damaged(f"it ends early, after {self._offset} bytes")
            self._offset += len(data)
            self._waiting += data
        taken, self._waiting = self._waiting[:size], self._waiting[size:]
        return taken


def _compress(piece: bytes) -> bytes:
    return zstandard.ZstdCompressor(write_checksum=True).compress(piece)


def _decompress(frame: bytes, position: int) -> bytes:
    try:
        if not 0 <= zstandard.frame_content_size(frame) <= PIECE:
            raise Damaged(f"piece {position} has a wrong length")
        return zstandard.ZstdDecompressor().decompress(frame, allow_extra_data=False)
    except zstandard.ZstdError:
        raise Damaged(f"piece {position} does not match its checksum") from None
