"""A call's content, as each of the two places that can hold it gives it."""

from collections.abc import AsyncIterator, Iterator
from typing import Protocol

import msgspec

from roost_hub.calls.model import Batch, StoredQuestion
from roost_hub.store.blobs import PIECE
from roost_protocol.calls import CallLink
from roost_protocol.frames import Message

MAX_HISTORY_TEXT = 262_144
"""How many bytes of a message or a reply a session's history shows."""

_PIECE_LENGTH = PIECE // 4  # A character takes at most four bytes.


class Header(msgspec.Struct, omit_defaults=True):
    ending: str = ""
    task_json: str = ""
    children: tuple[CallLink, ...] = ()


class ContentMoved(Exception):
    """The content has been archived or removed since the call's record was read."""


class Content(Protocol):
    async def header(self) -> Header: ...

    async def message(self) -> Message:
        """What the agent was sent, but with empty `content`."""

    async def questions(self) -> list[StoredQuestion]:
        """Closed ones in the order of their closing, then the rest."""

    def message_text(self) -> AsyncIterator[str]: ...

    def result(self) -> AsyncIterator[str]:
        """The agent's own result, or else the text that its chunks add up to."""

    def history_reply(self) -> AsyncIterator[str]:
        """The start of the same, with runs of text set apart."""

    def batches(self, after: int) -> AsyncIterator[Batch]:
        """The events after a position, each once."""


def text_pieces(text: str) -> Iterator[str]:
    return (text[start : start + _PIECE_LENGTH] for start in range(0, len(text), _PIECE_LENGTH))


async def start_of(pieces: AsyncIterator[str], most_bytes: int = MAX_HISTORY_TEXT) -> str:
    taken = bytearray()
    async for piece in pieces:
        taken += piece[:most_bytes].encode()
        if len(taken) >= most_bytes:
            break
    return taken[:most_bytes].decode(errors="ignore")
