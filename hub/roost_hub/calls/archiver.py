"""Moves the content of calls that have ended to the blob store, and removes what has expired.

Each agent that has records has a time at which some node, any node, checks them. Content leaves the
store only in the script that records its blob, which is durable by then. So a node may die at any
point: the content is still in the store, and the blob that it wrote expires unused.
"""

import asyncio
import contextlib
import time

import msgspec

from roost_hub.accounts.storage import StorageQuota
from roost_hub.agents.slots import AgentSlots, ScriptResult, agent_slot
from roost_hub.calls.archive import ArchiveWriter
from roost_hub.calls.content import ContentMoved
from roost_hub.calls.record import LARGE_BYTES, CallRecord
from roost_hub.calls.records import CallRecords
from roost_hub.calls.transcript import Transcript, Transcripts
from roost_hub.core.background import Background
from roost_hub.core.clock import to_ms
from roost_hub.core.settings import Settings
from roost_hub.store.blobs import Blobs, BlobsUnavailable
from roost_hub.store.script import Script

_MAX_AT_ONCE = 4
_RETRY_TICKS = 2
_TURN_TICKS = 5  # After this long an agent goes to the back, well before its lease ends.


class _Count(msgspec.Struct):
    account: str
    bytes: int


class _Tidied(ScriptResult):
    to_archive: list[CallRecord]
    unreported: list[_Count]
    has_more: bool
    next_check_ms: int


class _Tidy(Script[_Tidied]):
    """Expire a batch of records, or purge a deleted agent's, and say what is left to do."""

    file = "tidy_records.lua"
    reported: list[_Count]


class _Commit(Script[ScriptResult]):
    """Replace a call's content in the store with its blob, or drop a blob that came too late."""

    file = "commit_archive.lua"
    ref: str
    ended: int
    blob_id: str | None = None
    """None if the content could not be found."""
    has_no_log: bool = False


class Archiver:
    def __init__(
        self,
        slots: AgentSlots,
        records: CallRecords,
        transcripts: Transcripts,
        blobs: Blobs,
        quota: StorageQuota,
        settings: Settings,
        background: Background,
    ) -> None:
        self._slots = slots
        self._records = records
        self._transcripts = transcripts
        self._blobs = blobs
        self._quota = quota
        self._tick = settings.tick
        self._background = background
        self._paused_until = 0.0
        self._room = asyncio.Semaphore(_MAX_AT_ONCE)
        self._in_progress: dict[tuple[str, str], asyncio.Task[None]] = {}

    async def run_due(self) -> None:
        while True:
            due = await self._slots.upkeep.take_due()
            await self._slots.upkeep.run(due, self._check)
            if not due.has_more:
                return

    async def transcript_to_stream(self, record: CallRecord) -> Transcript:
        """Archives large content first: one chunk of a log can be megabytes, for every reader."""
        if record.is_to_be_archived and record.size > LARGE_BYTES:
            with contextlib.suppress(BlobsUnavailable):
                await self._archive(record)
                record = await self._records.reread(record) or record
        return self._transcripts.of(record)

    async def _check(self, agent_id: str) -> int:
        deadline, reported = time.monotonic() + _TURN_TICKS * self._tick, list[_Count]()
        is_first = True
        while True:
            tidied = await self._slots.run(agent_id, _Tidy(reported))
            if tidied.has_events:
                await self._slots.publish_events(agent_id)
            # Calls that keep coming change the counts all the time, so these are not chased.
            reported = tidied.unreported if is_first or tidied.has_more else []
            await asyncio.gather(
                *(self._quota.report(c.account, agent_id, c.bytes) for c in reported)
            )
            if not (tidied.to_archive or tidied.has_more or reported):
                return tidied.next_check_ms
            for record in tidied.to_archive:
                record.agent_id = agent_id
            try:
                await asyncio.gather(*map(self._archive, tidied.to_archive))
            except BlobsUnavailable:
                return 1 if tidied.has_more else to_ms(_RETRY_TICKS * self._tick)
            if time.monotonic() > deadline:
                return 1
            is_first = False

    async def _archive(self, record: CallRecord) -> None:
        name = record.agent_id, record.ref
        if name not in self._in_progress:
            self._in_progress[name] = self._background.spawn(self._write_and_commit(record))
            self._in_progress[name].add_done_callback(lambda _: self._in_progress.pop(name))
        await asyncio.shield(self._in_progress[name])

    async def _write_and_commit(self, record: CallRecord) -> None:
        async with self._room:
            # While the blob store is away, only one attempt in a while waits for it.
            if time.monotonic() < self._paused_until:
                raise BlobsUnavailable
            writer = ArchiveWriter(self._transcripts.content_of(record))
            try:
                blob = await self._blobs.write(agent_slot(record.agent_id), writer.pieces())
            except BlobsUnavailable:
                self._paused_until = time.monotonic() + _RETRY_TICKS * self._tick
                raise
            except ContentMoved:
                commit = _Commit(record.ref, record.ended)
            else:
                commit = _Commit(record.ref, record.ended, blob.id, writer.event_count < record.seq)
            await self._slots.run(record.agent_id, commit)
