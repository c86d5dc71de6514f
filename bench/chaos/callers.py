"""The SDK's callers, which read replies, answer questions, and keep their side of the ledger."""

import asyncio
import contextlib
import logging
import random
import time
from collections.abc import Iterator
from typing import Self

import roost
from bench.chaos.balancer import Balancer
from bench.chaos.ledger import CallRecord
from bench.chaos.options import Options
from bench.chaos.plan import CALLER_SILENCE
from bench.chaos.streams import make_stream
from roost_protocol.frames import APPROVAL_ANSWERS

logger = logging.getLogger(__name__)

_RESUME_TIMEOUT = 60
_QUEUE_FOR = 86_400
_MAX_THINKING_SECONDS = 1.5


class Caller:
    """Reads one call at a time, through `balancer`.

    Each question gets two different answers at once. The second goes through `other_way`, so it
    often reaches another node.
    """

    def __init__(
        self, options: Options, token: str, balancer: Balancer, other_way: Balancer
    ) -> None:
        self.balancer = balancer
        self.reading: CallRecord | None = None
        self._seed = options.seed
        self._sessions: dict[str, str | None] = {}
        resume_timeout = _RESUME_TIMEOUT if options.resume else 0
        self._client, self._rival = (
            roost.Client(way.url, token, resume_timeout=resume_timeout, silence=CALLER_SILENCE)
            for way in (balancer, other_way)
        )

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await asyncio.gather(self._client.close(), self._rival.close())

    async def call(self, agent_id: str, record: CallRecord, *, keep_session: bool) -> None:
        call = self._client.call(
            agent_id,
            str(record.number),
            request_id=f"call-{record.number}",
            session_key=self._sessions.get(agent_id),
            on_question=_leave_open if self._has_questions(record) else None,
        )
        await self.read(agent_id, call, record)
        if keep_session and record.completed:
            self._sessions[agent_id] = call.session_key

    async def enqueue(self, agent_id: str, record: CallRecord) -> roost.AsyncCall | None:
        """Returns None if the hub did not accept the call."""
        with _recording_failure(record):
            call = await self._client.start(
                agent_id,
                str(record.number),
                request_id=f"call-{record.number}",
                queue_for=_QUEUE_FOR,
                interactive=self._has_questions(record),
            )
            record.waited = (await call.status()).state == "queued"
            return call
        return None

    async def read(
        self, agent_id: str, call: roost.Call | roost.AsyncCall, record: CallRecord
    ) -> None:
        received: list[str] = []
        prompts: dict[str, str] = {}
        self.reading, heard_at = record, time.monotonic()

        def note_wait() -> None:
            nonlocal heard_at
            if not record.queued:  # Those wait for as long as their agent is kept offline.
                record.longest_wait = max(record.longest_wait, time.monotonic() - heard_at)
            heard_at = time.monotonic()

        try:
            with _recording_failure(record):
                async with asyncio.TaskGroup() as answering:
                    async for event in call.events():
                        match event:
                            case roost.Chunk():
                                received.append(event.delta)
                                note_wait()
                            case roost.QueuedEvent():
                                record.waited = True
                            case roost.QuestionEvent():
                                prompts[event.question_id] = event.prompt
                                record.question(event.prompt).shown += 1
                                answering.create_task(self._race(agent_id, event, record))
                            case roost.AnsweredEvent():
                                prompt = prompts.get(event.question_id, event.question_id)
                                record.question(prompt).announced.append(event.answer)
                record.completed = True
        finally:
            self.reading = None
            note_wait()
            record.settle(make_stream(self._seed, record.number), received)
            logger.info("call-%d: %s", record.number, record)

    async def read_again(self, agent_id: str, record: CallRecord) -> None:
        """Compare a completed call's stream, as the hub has kept it, with what its agent wrote."""
        record.is_archive_whole = False
        try:
            chunks = [c.delta async for c in self._client.attach(agent_id, f"call-{record.number}")]
        except roost.RoostError as error:
            logger.warning("call-%d cannot be read again: %r", record.number, error)
        else:
            record.is_archive_whole = chunks == make_stream(self._seed, record.number).chunks

    async def _race(self, agent_id: str, question: roost.QuestionEvent, record: CallRecord) -> None:
        async def send(client: roost.Client, answer: str) -> None:
            try:
                await client.answer(agent_id, question.request_id, question.question_id, answer)
            except roost.Refused as refused:
                if refused.code != "conflict":
                    raise
            else:
                record.question(question.prompt).acknowledged.append(answer)

        rng = random.Random(f"answer {self._seed} {question.prompt}")
        texts = [f"{word} to {question.prompt}" for word in ("Yes", "No")]
        answers = APPROVAL_ANSWERS if question.kind == "approval" else texts
        await asyncio.sleep(rng.uniform(0, _MAX_THINKING_SECONDS))
        async with asyncio.TaskGroup() as racers:
            clients = rng.sample([self._client, self._rival], 2)
            for client, answer in zip(clients, rng.sample(answers, 2), strict=True):
                racers.create_task(send(client, answer))

    def _has_questions(self, record: CallRecord) -> bool:
        return bool(make_stream(self._seed, record.number).questions)


async def _leave_open(_: object) -> None:
    """Makes a call interactive. `_race` answers, since it must know which answer was accepted."""


@contextlib.contextmanager
def _recording_failure(record: CallRecord) -> Iterator[None]:
    try:
        yield
    except* roost.RoostError as errors:
        error: BaseException = errors
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        assert isinstance(error, roost.RoostError)
        record.error_code = str(error.code)
        logger.warning("call-%d failed: %r", record.number, error)
