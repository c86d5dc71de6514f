"""Writes calls' logs in the background, after their chunks have gone to the readers."""

import asyncio
import itertools
import math

from roost_hub.calls.live import LiveCall
from roost_hub.calls.model import Ending
from roost_hub.calls.question_records import QuestionRecords
from roost_hub.calls.records import Batch, CallRecords, text_of
from roost_hub.core import metrics
from roost_hub.core.background import Background
from roost_hub.core.errors import StoreUnavailable
from roost_hub.core.settings import Settings

# Each round of writes is cut into slices, so that none of them holds up the chunks for long.
_SLICES = 50


class LogWriter:
    def __init__(
        self,
        records: CallRecords,
        questions: QuestionRecords,
        settings: Settings,
        background: Background,
    ) -> None:
        self.unwritten: dict[LiveCall, None] = {}
        """Calls with something to write, longest waiting first."""
        self._records = records
        self._questions = questions
        self._interval = settings.log_flush_interval
        self._background = background

    def start(self) -> None:
        self._background.every(self._interval / _SLICES, self._write_slice)

    def write(self, call: LiveCall) -> asyncio.Task[bool]:
        """Write now, and learn whether the call is still open. The task is False on failure."""
        call.write_again = True
        if call.writing is None:
            call.writing = self._background.spawn(self._write_until_current(call))
        return call.writing

    def _write_slice(self) -> None:
        share = math.ceil(len(self.unwritten) / _SLICES)
        for call in list(itertools.islice(self.unwritten, share)):
            self.write(call)

    async def _write_until_current(self, call: LiveCall) -> bool:
        try:
            while call.write_again:
                call.write_again = False
                self.unwritten.pop(call, None)
                if not await self._write_once(call):
                    self.unwritten.pop(call, None)
                    break
        except StoreUnavailable:
            call.announce()
            self.unwritten[call] = None
            return False
        finally:
            call.writing = None
        return True

    async def _write_once(self, call: LiveCall) -> bool:
        """False if this node is done with the call."""
        ending = await self._ending_to_store(call)
        asking, instance = call.asking, call.host.instance
        questions = asking.unstored[:] if asking else ()
        batch = Batch(call.logged + 1, call.tail[:], call.size, ord(call.held or "\0"), questions)
        for question in questions:
            addressee_id = instance.user_id if question.to == "owner" else call.caller_id
            if question.timeout_ms:
                await self._questions.note_asking(call.key[0], addressee_id, question.timeout_ms)
        known_answers = asking.answer_count if asking else None
        result = await self._records.append(call.key, instance, batch, ending, known_answers)

        if result.status == "written":
            call.mark_logged(len(batch.events), len(questions))
            call.host.on_answers(call, result.answers)
            metrics.chunks.inc(len(batch.events))
            if ending is None:
                if call.tail:
                    self.unwritten[call] = None
                call.host.on_logged(call, batch.size)
                return True
            call.announce()
        if result.status == "fenced":
            call.host.on_fenced(call)
        else:
            call.host.on_over(call)
        self._records.notify(call.key[0], result)
        return False

    async def _ending_to_store(self, call: LiveCall) -> Ending | None:
        ending = call.ending
        if ending is None or ending.result is None:
            return ending
        if not (call.detached or call.in_session):
            return ending._replace(result=None)
        if ending.result:
            return ending
        text, position = await self._records.logged_text(call.key) if call.logged else ("", 0)
        return ending._replace(result=text + text_of(call.tail[position - call.logged :]))
