"""A call's content as one blob.

The blob is a series of sections, each a byte for its kind, four for its length, and that many of
content. They come in the order of `_Kind`, which puts what is read most often first. A text or a
log takes as many sections as it needs. A reader skips a kind that it does not know.
"""

import enum
import struct
from collections.abc import AsyncIterator

import msgspec

from roost_hub.agents.slots import agent_slot
from roost_hub.calls.content import Content, ContentMoved, Header
from roost_hub.calls.model import Batch, StoredQuestion
from roost_hub.calls.record import LARGE_BYTES, CallRecord
from roost_hub.core.errors import Refusal
from roost_hub.store.blobs import Blobs
from roost_protocol.codes import ErrorCode
from roost_protocol.frames import Message
from roost_protocol.sse import split_events

_PREFIX = struct.Struct(">BI")


class _Kind(enum.IntEnum):
    HEADER = 10
    MESSAGE = 20
    QUESTION = 30
    MESSAGE_TEXT = 40
    HISTORY_REPLY = 50
    RESULT = 60
    EVENTS = 70


class ArchiveWriter:
    def __init__(self, content: Content) -> None:
        self.event_count = 0
        self._content = content

    async def pieces(self) -> AsyncIterator[bytes]:
        content = self._content
        yield _section(_Kind.HEADER, msgspec.json.encode(await content.header()))
        # The platform's upload token is a secret, and of no use after the call.
        message = msgspec.structs.replace(await content.message(), upload_token=None)
        yield _section(_Kind.MESSAGE, msgspec.json.encode(message))
        for question in await content.questions():
            yield _section(_Kind.QUESTION, msgspec.json.encode(question))
        for kind, read in (
            (_Kind.MESSAGE_TEXT, content.message_text),
            (_Kind.HISTORY_REPLY, content.history_reply),
            (_Kind.RESULT, content.result),
        ):
            async for text in read():
                yield _section(kind, text.encode())
        async for batch in content.batches(0):
            self.event_count += len(batch.events)
            payload = b"".join(batch.events)
            yield _PREFIX.pack(_Kind.EVENTS, len(payload))
            yield payload


def _section(kind: _Kind, payload: bytes) -> bytes:
    return _PREFIX.pack(kind, len(payload)) + payload


class ArchivedContent:
    def __init__(self, record: CallRecord, blobs: Blobs) -> None:
        assert record.blob
        self._slot, self._blob_id = agent_slot(record.agent_id), record.blob
        self._is_small = record.size <= LARGE_BYTES
        self._blobs = blobs
        self._cached: list[bytes] | None = None

    async def header(self) -> Header:
        return msgspec.json.decode((await self._all(_Kind.HEADER))[0], type=Header)

    async def message(self) -> Message:
        return msgspec.json.decode((await self._all(_Kind.MESSAGE))[0], type=Message)

    async def questions(self) -> list[StoredQuestion]:
        found = await self._all(_Kind.QUESTION)
        return [msgspec.json.decode(each, type=StoredQuestion) for each in found]

    def message_text(self) -> AsyncIterator[str]:
        return self._text(_Kind.MESSAGE_TEXT)

    def history_reply(self) -> AsyncIterator[str]:
        return self._text(_Kind.HISTORY_REPLY)

    def result(self) -> AsyncIterator[str]:
        return self._text(_Kind.RESULT)

    async def batches(self, after: int) -> AsyncIterator[Batch]:
        seen = 0
        async for payload in self._sections(_Kind.EVENTS):
            first, seen = seen + 1, seen + payload.count(b"\n\n")
            if seen > after:
                skipped = max(0, after + 1 - first)
                yield Batch(first + skipped, split_events(payload)[skipped:])

    async def _text(self, kind: _Kind) -> AsyncIterator[str]:
        async for payload in self._sections(kind):
            yield payload.decode()

    async def _all(self, kind: _Kind) -> list[bytes]:
        return [payload async for payload in self._sections(kind)]

    async def _sections(self, wanted: _Kind) -> AsyncIterator[bytes]:
        waiting = bytearray()
        async for piece in self._pieces():
            waiting += piece
            del piece  # A slow reader may hold this generator for minutes.
            while len(waiting) >= _PREFIX.size:
                kind, length = _PREFIX.unpack_from(waiting)
                if kind > wanted:
                    return
                if len(waiting) < (end := _PREFIX.size + length):
                    break
                payload = bytes(waiting[_PREFIX.size : end])
                del waiting[:end]
                if kind == wanted:
                    yield payload

    async def _pieces(self) -> AsyncIterator[bytes]:
        """A small blob is fetched once, however many of its parts are read."""
        try:
            if self._is_small and self._cached is None:
                self._cached = [each async for each in self._blobs.read(self._slot, self._blob_id)]
            if self._cached is None:
                async for piece in self._blobs.read(self._slot, self._blob_id):
                    yield piece
                return
        except Refusal as refusal:
            if refusal.code == ErrorCode.GONE:
                raise ContentMoved from None
            raise
        for piece in self._cached:
            yield piece
