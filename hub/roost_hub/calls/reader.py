"""One caller's view of a call: every event after a position, once and in order.

While it keeps up, events are pushed straight through to its sink. When it misses some (it was
slow, pub/sub dropped them, the agent moved), its task wakes and fetches them instead. It holds
no events of its own, so a slow reader costs only its sink's buffer.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from typing import Any, Generic, Protocol, TypeVar

from roost_hub.calls.formats import Format, Translated
from roost_hub.calls.hosting import Hosting
from roost_hub.calls.live import LiveCall
from roost_hub.calls.model import DATA_LOST, Batch, ClosedQuestion, Ending
from roost_hub.calls.record import CallHandle, CallRecord
from roost_hub.calls.transcript import ContentGone
from roost_hub.core.errors import StoreUnavailable
from roost_hub.store.bus import Bus
from roost_hub.store.bus_messages import Follow
from roost_protocol.events import AnsweredEvent, QueuedEvent

T = TypeVar("T")
T_contra = TypeVar("T_contra", contravariant=True)


class Sink(Protocol[T_contra]):
    """Where a reader writes: the body of a response, or an agent's socket."""

    on_drained: Callable[[], None]

    @property
    def congested(self) -> bool: ...

    def write(self, data: T_contra) -> None: ...
    def backlog(self) -> int:
        """The bytes that the caller has yet to take."""

    def abort(self) -> None: ...


class Reader(Generic[T]):
    __slots__ = (
        "_active_at", "_answers_asked_for", "_archived", "_bus", "_call", "_done", "_early_answers",
        "_handle", "_hosting", "_is_live", "_known_answers", "_last_activity", "_queue_position",
        "_woken", "form", "got_ending", "host", "key", "position", "sink", "stopped",
    )  # fmt: skip

    def __init__(
        self,
        call: CallHandle,
        position: int,
        form: Format[T],
        sink: Sink[T],
        hosting: Hosting,
        bus: Bus,
    ) -> None:
        self.key, self._handle = call.key, call
        self._is_live = not call.has_ended
        """Once the call has ended, what is pushed under its key may be another call's."""
        self._archived: AsyncIterator[Batch] | None = None
        self.position = position
        self.form = form
        self.got_ending = False
        self.host = ""
        """The other node that was last asked for events."""
        self.sink = sink
        self._hosting = hosting
        self._bus = bus
        self._call: LiveCall | None = None
        self._woken = asyncio.Event()
        self._done = self.stopped = False
        self._active_at = time.monotonic()
        self._last_activity = (position, 0)
        self._queue_position = self._known_answers = self._answers_asked_for = 0
        self._early_answers: dict[int, AnsweredEvent] = {}
        """Answers to questions that this reader has not reached yet, by the question's number."""
        sink.on_drained = self._woken.set  # Not `wake`, which would make a reference cycle.

    def push(self, first: int, events: list[bytes]) -> None:
        if self._is_live:
            self._write(first, events)

    def _write(self, first: int, events: list[bytes]) -> None:
        if self.sink.congested or self._done:
            return
        position = self.position
        if first != position + 1:
            if first > position:
                self.wake()
                return
            events = events[position + 1 - first :]
            if not events:
                return
        self.position = position + len(events)
        if self._early_answers:
            self._write_with_answers(position + 1, events)
        else:
            self.sink.write(self.form.chunks(position + 1, events))

    def _write_with_answers(self, first: int, events: list[bytes]) -> None:
        for seq in sorted(each for each in self._early_answers if each <= self.position):
            self.sink.write(self.form.chunks(first, events[: seq + 1 - first]))
            self.sink.write(self.form.notice(self._early_answers.pop(seq)))
            first, events = seq + 1, events[seq + 1 - first :]
        if events:
            self.sink.write(self.form.chunks(first, events))

    def answered(self, count: int, seq: int, event: AnsweredEvent) -> None:
        if self._is_live:
            self._note_answer(count, seq, event)

    def _note_answer(self, count: int, seq: int, event: AnsweredEvent) -> None:
        if count <= self._known_answers or self.sink.congested or self._done:
            return
        if count > self._known_answers + 1:
            self.wake()
            return
        self._known_answers = count
        if seq <= self.position:
            self.sink.write(self.form.notice(event))
        else:
            self._early_answers[seq] = event

    def end(self, last_chunk: int, ending: Ending) -> None:
        if self._is_live:
            self._finish(last_chunk, ending)

    def _finish(self, last_chunk: int, ending: Ending) -> None:
        if self.position >= last_chunk and not self._done:
            self.got_ending = True
            already_seen = 0 < ending.number <= self.position
            self.leave(None if already_seen else ending)
        self.wake()

    def keep_alive(self) -> None:
        if not (self.sink.congested or self._done):
            self.sink.write(self.form.keepalive)
            self._active_at = time.monotonic()

    def wake(self) -> None:
        self._woken.set()

    def leave(self, ending: Ending | None = None) -> None:
        """End the stream once the caller has taken what was written."""
        if ending and not self._done:
            self.sink.write(self.form.ending(ending))
        self._done = True
        self.wake()

    def stop(self) -> None:
        """The caller is gone."""
        self.stopped = True
        self.leave()

    async def run(self) -> None:
        try:
            while True:
                self._woken.clear()
                delay = self._hosting.settings.recheck_interval
                if not self._done and not await self._catch_up():
                    delay = min(delay, self._hosting.settings.tick)
                if self.stopped or (self._done and not self.sink.congested):
                    return
                # Use a plain timer: cancelling a timeout would double the cost of each wake-up.
                timer = asyncio.get_running_loop().call_later(delay, self.wake)
                try:
                    await self._woken.wait()
                finally:
                    timer.cancel()
                self._check_activity()
        finally:
            if self._call:
                self._call.unfollow(self)

    async def _catch_up(self) -> bool:
        """False if the store was needed and is unavailable."""
        call = self._hosting.live.get(self.key) if self._is_live else None
        call = self._call = call if call and call.ref == self._handle.ref else None
        if call:
            call.follow(self)
            if self.position >= call.logged and not self._lacks_answers(call):
                call.replay(self, self.position)
                return True
        try:
            await self._read_log()
        except StoreUnavailable:
            self._archived = None
            return False
        except ContentGone:
            self.leave(DATA_LOST)
        return True

    def _lacks_answers(self, call: LiveCall) -> bool:
        known = max(self._known_answers, self._answers_asked_for)
        return call.interactive and call.asking is not None and known < call.asking.answer_count

    async def _read_log(self) -> None:
        records, asked_at = self._hosting.records, self.position
        budget = 0 if self.sink.congested else records.page_bytes
        known = self._known_answers if budget else None
        expected = self._call.asking.answer_count if self._call and self._call.asking else 0
        record, batches, answers = await records.read(
            self._handle, asked_at, budget, self._bus.node, known
        )
        for count, closed in enumerate(answers, (known or 0) + 1):
            self._note_answer(count, closed.seq, closed.event)
        if budget and not self.sink.congested:
            self._answers_asked_for = expected  # After a failover the store may have fewer.
        for batch in batches:
            self._write(batch.first, batch.events)
        self._is_live = self._is_live and record is not None and not record.ended
        if record is None or not record.has_content:
            self.leave(DATA_LOST)
        elif record.blob:
            await self._read_archive(record)
        elif self.position < record.seq and budget and not self.sink.congested:
            if batches and batches[0].first <= asked_at + 1:
                self.wake()  # There is another page.
            else:
                self.leave(DATA_LOST)
        elif ending := record.ending:
            if self.position >= record.seq:
                self._finish(record.seq, ending)
        elif record.state == "queued":
            if record.in_session:  # The relay's stream has no such event.
                self._note_queued(record.queue_position)
        elif self._call:
            if not self.sink.congested:
                self.wake()  # The rest is in the live call's tail.
        elif record.host:
            self.host = record.host
            position = None if self.sink.congested else self.position
            self._bus.send(self.host, Follow(self.key, self._bus.node, position))

    async def _read_archive(self, record: CallRecord) -> None:
        if self.sink.congested:
            return
        transcript = self._hosting.transcripts.of(record)
        if self._archived is None:
            asked = await transcript.questions() if record.interactive else []
            for count, each in enumerate((each for each in asked if each.closed_at), 1):
                closed = ClosedQuestion(each.question_id, each.seq, each.reply)
                self._note_answer(count, closed.seq, closed.event)
            self._archived = transcript.batches(self.position)
        while self.position < record.seq and not (self.sink.congested or self._done):
            if batch := await anext(self._archived, None):
                self._write(batch.first, batch.events)
                if self.position < batch.first + len(batch.events) - 1:
                    self._archived = None  # The sink filled up meanwhile, so this was not written.
                    return
            else:
                self.leave(DATA_LOST)
        if self.position >= record.seq and not self._done:
            await transcript.complete(record)
            assert record.ending
            self._finish(record.seq, record.ending)

    def _note_queued(self, position: int) -> None:
        # A slow answer may come after the call has started.
        has_started = self.position or self._done
        if position != self._queue_position and not (has_started or self.sink.congested):
            self._queue_position = position
            self.sink.write(self.form.notice(QueuedEvent(position)))

    def _check_activity(self) -> None:
        settings, now = self._hosting.settings, time.monotonic()
        activity = self.position, self.sink.backlog() if self.sink.congested else 0
        if activity != self._last_activity:
            self._last_activity, self._active_at = activity, now
        elif self.sink.congested:
            if now - self._active_at > settings.reader_stall:
                self.sink.abort()
                self.stop()
        # A write may have come just after the last check, so allow for one interval.
        elif now - self._active_at > settings.ping_interval - 1.5 * settings.recheck_interval:
            if not self._done:
                self.sink.write(self.form.ping)
            self._active_at = now


class EndingReader(Reader[None]):
    """Skips a call's chunks, and finishes once the store has its ending.

    It does not follow the call, so it cannot keep one that needs a reader from being abandoned.
    """

    __slots__ = ()

    def __init__(self, call: CallHandle, hosting: Hosting, bus: Bus) -> None:
        super().__init__(call, 0, Translated(lambda events: None), _NoOutput(), hosting, bus)

    def push(self, first: int, events: list[bytes]) -> None:
        """Chunks arrive here when another reader on this node follows the same call."""

    async def _catch_up(self) -> bool:
        try:
            record = (await self._hosting.records.read(self._handle, 0, 0, self._bus.node)).record
        except StoreUnavailable:
            return False
        if record is None or record.ended:
            self.leave()
        return True


class _NoOutput:
    congested = False

    def __init__(self) -> None:
        self.on_drained: Callable[[], None] = lambda: None

    def write(self, data: None) -> None:
        pass

    def backlog(self) -> int:
        return 0

    def abort(self) -> None:
        pass


AnyReader = Reader[Any]
