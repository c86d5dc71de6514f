"""Writes calls' logs in the background, after their chunks have gone to the readers."""

import asyncio
import itertools
import math

import msgspec

from roost_hub.calls.call_files import CallFiles
from roost_hub.calls.live import LiveCall
from roost_hub.calls.model import Batch, Ending
from roost_hub.calls.question_records import QuestionRecords
from roost_hub.calls.record import CallHandle
from roost_hub.calls.records import CallRecords
from roost_hub.core import metrics
from roost_hub.core.background import Background
from roost_hub.core.errors import Refusal, StoreUnavailable
from roost_hub.core.settings import Settings
from roost_protocol.codes import ErrorCode
from roost_protocol.events import ErrorEvent

# Each round of writes is cut into slices, so that none of them holds up the chunks for long.
_SLICES = 50


class LogWriter:
    def __init__(
        self,
        records: CallRecords,
        questions: QuestionRecords,
        files: CallFiles,
        settings: Settings,
        background: Background,
    ) -> None:
        self.unwritten: dict[LiveCall, None] = {}
        """Calls with something to write, longest waiting first."""
        self._records = records
        self._questions = questions
        self._files = files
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
        if call.ending and call.ending.returned:
            call.ending = await self._with_files(call, call.ending)
        ending = call.ending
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

    async def _with_files(self, call: LiveCall, ending: Ending) -> Ending:
        """Give the caller the files that the agent has returned, or fail the call."""
        record = (await self._records.read(CallHandle(call.key, call.ref, False), 0, 0)).record
        if record is None or record.ended:
            return ending._replace(returned=())  # The store will refuse this ending.
        host, event = call.host, ending.event
        try:
            attachments = await self._files.attach_outputs(
                record.file_use, host.instance.user_id, ending.returned, host.hub_url
            )
        except StoreUnavailable:
            raise
        except Refusal as refusal:
            cause = f"The agent's files could not be attached: {refusal.message}"
            return Ending.of(
                ErrorEvent(ErrorCode.INVALID_MESSAGE, cause, event.usage), ending.number
            )
        done = msgspec.structs.replace(event, attachments=attachments)
        return Ending.of(done, ending.number, ending.result)
