"""Content travels in pieces, so that its size decides neither memory use nor a command's length."""

from collections.abc import AsyncIterable, AsyncIterator

from roost_hub.core.settings import KIB

PIECE = 256 * KIB


async def in_pieces(content: AsyncIterable[bytes], size: int = PIECE) -> AsyncIterator[bytes]:
    """Regroup `content` so that every piece but the last has `size` bytes."""
    waiting = bytearray()
    async for data in content:
        rest = memoryview(data)
        while len(rest) >= (room := size - len(waiting)):
            piece, waiting, rest = b"".join((waiting, rest[:room])), bytearray(), rest[room:]
            yield piece
        waiting += rest
    if waiting:
        yield bytes(waiting)


async def pieces_of(content: bytes) -> AsyncIterator[bytes]:
    for start in range(0, len(content), PIECE):
        yield content[start : start + PIECE]


async def starting_with(first: bytes, rest: AsyncIterable[bytes]) -> AsyncIterator[bytes]:
    """Put back a piece that was read ahead."""
    if first:
        yield first
    del first
    async for piece in rest:
        yield piece
