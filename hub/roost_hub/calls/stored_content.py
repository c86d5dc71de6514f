"""A call's content while it is still in the store."""

from collections.abc import AsyncIterator

import msgspec

from roost_hub.agents.slots import agent_slot
from roost_hub.calls.content import ContentMoved, Header, start_of, text_pieces
from roost_hub.calls.messages import Messages
from roost_hub.calls.model import Batch, StoredQuestion
from roost_hub.calls.record import LARGE_BYTES, CallRecord
from roost_hub.calls.records import CallRecords
from roost_hub.calls.reply import reply_text
from roost_hub.core.errors import Refusal
from roost_hub.store.client import Store
from roost_hub.store.script import Script
from roost_protocol.calls import CallLink
from roost_protocol.codes import ErrorCode
from roost_protocol.frames import Message


class _Asked(msgspec.Struct):
    questions: list[StoredQuestion]


class _ReadAsked(Script[_Asked | None]):
    """Read all of a call's questions. None if its content has moved."""

    file = "read_asked.lua"
    name: str
    ref: str


class StoredContent:
    """Every read checks that the keys are still this call's, and raises ContentMoved if not."""

    def __init__(
        self, record: CallRecord, store: Store, records: CallRecords, messages: Messages
    ) -> None:
        assert record.content
        self._record, self._name = record, record.content
        self._store = store
        self._records = records
        self._messages = messages
        self._slot = agent_slot(record.agent_id)
        self._small_log: list[Batch] | None = None

    async def header(self) -> Header:
        ending, task, children = await self._fields("ending", "task", "children")
        lines = (children or b"").decode().split("\n")[:-1]
        links = tuple(CallLink(*line.split(" ", 1)) for line in lines)
        return Header((ending or b"").decode(), (task or b"").decode(), links)

    async def message(self) -> Message:
        return msgspec.structs.replace(await self._whole_message(), content="")

    async def questions(self) -> list[StoredQuestion]:
        script = _ReadAsked(self._name, self._record.ref)
        if asked := await self._store.run(self._store.key(self._slot), script):
            return asked.questions
        raise ContentMoved

    async def message_text(self) -> AsyncIterator[str]:
        for piece in text_pieces((await self._whole_message()).content):
            yield piece

    def result(self) -> AsyncIterator[str]:
        return self._text(paragraphs=False)

    async def history_reply(self) -> AsyncIterator[str]:
        yield await start_of(self._text(paragraphs=True))

    async def batches(self, after: int) -> AsyncIterator[Batch]:
        """Stops short if the store has lost part of the log."""
        record = self._record
        while after < record.seq and not record.has_no_log:
            page = await self._records.read(record.handle, after, self._records.page_bytes)
            if not (page.record and page.record.content):
                raise ContentMoved
            if not page.batches:
                return
            for first, events, *_ in page.batches:
                if first > after + 1:
                    return
                yield Batch(after + 1, events[after + 1 - first :])
                after = first + len(events) - 1

    async def _text(self, *, paragraphs: bool) -> AsyncIterator[str]:
        own_pieces, has_reset = await self._fields("result_pieces", "has_reset")
        if own_pieces:
            for index in range(int(own_pieces)):
                (piece,) = await self._fields(f"result:{index}")
                yield (piece or b"").decode(errors="ignore")
            return
        async for text in reply_text(self._log, has_reset=bool(has_reset), paragraphs=paragraphs):
            for piece_of_text in text_pieces(text):
                yield piece_of_text

    async def _log(self) -> AsyncIterator[Batch]:
        """A small log is read once, however many texts are made from it."""
        if self._record.size > LARGE_BYTES or not self._record.ended:
            async for batch in self.batches(0):
                yield batch
            return
        if self._small_log is None:
            self._small_log = [batch async for batch in self.batches(0)]
        for batch in self._small_log:
            yield batch

    async def _whole_message(self) -> Message:
        inline, blob_id = await self._fields("message", "message_blob")
        try:
            return await self._messages.decode(self._record.agent_id, inline, blob_id)
        except Refusal as refusal:
            if refusal.code != ErrorCode.GONE:
                raise
        await self._fields()  # Unless it has moved, its blob is lost, and the rest can be read.
        return await self._messages.decode(self._record.agent_id, None, None)

    async def _fields(self, *names: str) -> list[bytes | None]:
        key = self._store.key(self._slot, "call", self._name)
        ref, *values = await self._store.command("HMGET", key, "ref", *names)
        if ref != self._record.ref.encode():
            raise ContentMoved
        return list(values)
