"""JSON with strings that are too long to hold in memory."""

import re
import secrets
from collections.abc import AsyncIterator

import msgspec

_SHORT_LENGTH = 65_536


class LongTexts:
    """Put what `add` returns in a value, and send the value through `encode`."""

    def __init__(self) -> None:
        self._texts: dict[bytes, tuple[str, AsyncIterator[str]]] = {}

    def __bool__(self) -> bool:
        """False if every text was short, so that the value can be encoded like any other."""
        return bool(self._texts)

    async def add(self, pieces: AsyncIterator[str]) -> str:
        """The text itself if it is short, or else a placeholder."""
        start = ""
        async for piece in pieces:
            start += piece
            if len(start) > _SHORT_LENGTH:
                placeholder = secrets.token_hex(16)
                self._texts[placeholder.encode()] = start, pieces
                return placeholder
        return start

    async def encode(self, value: object) -> AsyncIterator[bytes]:
        encoded = msgspec.json.encode(value)
        for part in re.split(b"(%b)" % b"|".join(self._texts), encoded) if self else [encoded]:
            if part not in self._texts:
                yield part
                continue
            start, rest = self._texts.pop(part)
            yield msgspec.json.encode(start)[1:-1]
            del start  # A slow reader may hold this generator for minutes.
            async for piece in rest:
                yield msgspec.json.encode(piece)[1:-1]
