"""The questions that an agent asks while it works on a call."""

import asyncio
import json
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec

from roost_protocol.documents import JSON, MSGPACK, InvalidDocument
from roost_protocol.events import QuestionEvent
from roost_protocol.frames import (
    DEFAULT_QUESTION_TIMEOUT,
    MAX_QUESTION_BYTES,
    MAX_QUESTIONS_PER_CALL,
    Addressee,
    Answer,
    Question,
    QuestionKind,
)
from roost_protocol.sse import encode_event

Asker = Callable[[Question], Awaitable[Answer | None]]
"""Sends a question and waits for its answer. It gives None if the question could not be sent."""


@dataclass(frozen=True)
class Approval:
    """The outcome of `Request.approve`. It is true only if the answer was `allow`."""

    allowed: bool
    by: str | None = None
    """Who answered: a login, `agent-<id>` or `platform`. It is None if nobody did."""
    reason: str | None = None

    def __bool__(self) -> bool:
        return self.allowed


def build_question(
    request_id: str,
    kind: QuestionKind,
    prompt: str,
    *,
    options: Sequence[str] | None = None,
    detail: object,
    to: Addressee,
    timeout: float | None,
) -> Question:
    """Raises ValueError for a question that the hub would refuse, which would fail the call."""
    fields = {
        "type": "question",
        "request_id": request_id,
        "question_id": "q1",
        "kind": kind,
        "prompt": prompt,
        "options": options,
        "detail": detail,
        "to": to,
        "timeout": timeout,
    }
    try:
        # Unlike msgspec, the standard library refuses bytes and NaN, and accepts lone surrogates.
        # Decoding then checks the fields as the hub does, and repairs the surrogates.
        question = JSON.decode(json.dumps(fields, allow_nan=False).encode(), Question)
        MSGPACK.encode(question)
    except (InvalidDocument, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise ValueError(f"The question is not valid: {error}") from None
    _check_size(question)
    return question


def _check_size(question: Question) -> None:
    """The hub's limit applies to the event that the caller would get."""
    fields: dict[str, Any] = msgspec.structs.asdict(question) | {
        "seq": question.seq or 1,
        "options": question.options or (),
        "timeout": question.timeout or DEFAULT_QUESTION_TIMEOUT,
    }
    if (size := len(encode_event(QuestionEvent(**fields)))) > MAX_QUESTION_BYTES:
        raise ValueError(
            f"The question has {size:,} bytes with its options and detail, "
            f"and may have {MAX_QUESTION_BYTES:,}"
        )


class OpenQuestions:
    """Numbers one call's questions, and passes each answer to the task that waits for it."""

    def __init__(self) -> None:
        self._asked = 0
        self._waiting: dict[str, asyncio.Future[Answer]] = {}

    async def ask(self, question: Question, seq: int, send: Callable[[Question], None]) -> Answer:
        if self._asked >= MAX_QUESTIONS_PER_CALL:
            raise ValueError(f"A call may ask {MAX_QUESTIONS_PER_CALL:,} questions")
        question = msgspec.structs.replace(question, question_id=f"q{self._asked + 1}", seq=seq)
        _check_size(question)
        self._asked += 1
        answer = self._waiting[question.question_id] = asyncio.Future[Answer]()
        send(question)
        try:
            return await answer
        finally:
            del self._waiting[question.question_id]

    def receive(self, answer: Answer) -> None:
        """An answer that is repeated, or that no task waits for any longer, is ignored."""
        if (waiting := self._waiting.get(answer.question_id)) and not waiting.done():
            waiting.set_result(answer)

    def cancel(self) -> None:
        for waiting in self._waiting.values():
            waiting.cancel()
