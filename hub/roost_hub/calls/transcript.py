"""A call's content, wherever it is. A read that archiving interrupts goes on from the blob."""

from collections.abc import AsyncIterator, Awaitable, Callable
from typing import TypeVar

from roost_hub.calls.archive import ArchivedContent
from roost_hub.calls.content import Content, ContentMoved, Header
from roost_hub.calls.messages import Messages
from roost_hub.calls.model import Batch, StoredQuestion
from roost_hub.calls.record import CallRecord
from roost_hub.calls.records import CallRecords
from roost_hub.calls.stored_content import StoredContent
from roost_hub.core.errors import Refusal
from roost_hub.store.blobs import Blobs
from roost_hub.store.client import Store
from roost_protocol.codes import ErrorCode
from roost_protocol.frames import Message

T = TypeVar("T")


class ContentGone(Refusal):
    def __init__(self) -> None:
        super().__init__(ErrorCode.GONE, "The call's content has expired or been deleted")


class Transcripts:
    def __init__(
        self, store: Store, records: CallRecords, messages: Messages, blobs: Blobs
    ) -> None:
        self._store = store
        self._records = records
        self._messages = messages
        self._blobs = blobs

    def of(self, record: CallRecord) -> "Transcript":
        """Raises ContentGone, as every read of a transcript may."""
        return Transcript(record, self)

    def content_of(self, record: CallRecord) -> Content:
        if record.content:
            return StoredContent(record, self._store, self._records, self._messages)
        if record.blob:
            return ArchivedContent(record, self._blobs)
        raise ContentGone

    async def archived_since(self, record: CallRecord) -> CallRecord:
        """The record again, after its content was not where `record` says."""
        now = await self._records.reread(record) if record.content else None
        if now is None or not now.blob or now.started != record.started:
            raise ContentGone
        return now


class Transcript:
    """The methods are those of Content."""

    def __init__(self, record: CallRecord, transcripts: Transcripts) -> None:
        self._record = record
        self._transcripts = transcripts
        self._content = transcripts.content_of(record)

    async def complete(self, record: CallRecord) -> None:
        """Give the record its ending and its task's options, if it lacks them."""
        if record.ended and not record.encoded_ending:
            header = await self.header()
            record.encoded_ending, record.task_json = header.ending, header.task_json

    async def header(self) -> Header:
        return await self._read(lambda content: content.header())

    async def message(self) -> Message:
        return await self._read(lambda content: content.message())

    async def questions(self) -> list[StoredQuestion]:
        return await self._read(lambda content: content.questions())

    def message_text(self) -> AsyncIterator[str]:
        return self._text(lambda content: content.message_text())

    def result(self) -> AsyncIterator[str]:
        return self._text(lambda content: content.result())

    def history_reply(self) -> AsyncIterator[str]:
        return self._text(lambda content: content.history_reply())

    async def batches(self, after: int) -> AsyncIterator[Batch]:
        while True:
            content = self._content
            try:
                async for batch in content.batches(after):
                    after = batch.first + len(batch.events) - 1
                    yield batch
                return
            except ContentMoved:
                await self._follow(content)

    async def _read(self, read: Callable[[Content], Awaitable[T]]) -> T:
        while True:
            content = self._content
            try:
                return await read(content)
            except ContentMoved:
                await self._follow(content)

    async def _text(self, read: Callable[[Content], AsyncIterator[str]]) -> AsyncIterator[str]:
        given = 0
        while True:
            content, seen = self._content, 0
            try:
                async for piece in read(content):
                    new, seen = piece[max(0, given - seen) :], seen + len(piece)
                    given += len(new)
                    if new:
                        yield new
                return
            except ContentMoved:
                await self._follow(content)

    async def _follow(self, moved: Content) -> None:
        if self._content is moved:  # Another read may have followed it already.
            self._record = await self._transcripts.archived_since(self._record)
            self._content = self._transcripts.content_of(self._record)
