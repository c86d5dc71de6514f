"""The questions of a live call."""

from roost_hub.calls.model import Ending, StoredQuestion
from roost_hub.core.clock import to_ms
from roost_protocol.codes import ErrorCode
from roost_protocol.events import QuestionEvent
from roost_protocol.frames import (
    DEFAULT_QUESTION_TIMEOUT,
    MAX_QUESTION_BYTES,
    MAX_QUESTIONS_PER_CALL,
    Question,
)
from roost_protocol.sse import encode_event


class Asking:
    __slots__ = ("answer_count", "ids", "unstored")

    def __init__(self, ids: tuple[str, ...] = ()) -> None:
        self.ids = set(ids)
        self.answer_count = 0
        """How many answers this socket has been sent."""
        self.unstored: list[StoredQuestion] = []

    @property
    def is_waiting(self) -> bool:
        return self.answer_count < len(self.ids)

    def objection_to(self, question: StoredQuestion) -> Ending | None:
        """The ending for a call that asks this, if it may not."""
        if question.question_id in self.ids:
            cause = f"The agent asked twice with the question_id {question.question_id!r}"
        elif len(self.ids) >= MAX_QUESTIONS_PER_CALL:
            cause = f"The agent asked more than {MAX_QUESTIONS_PER_CALL} questions in one call"
        elif len(question.encoded.encode()) > MAX_QUESTION_BYTES:
            cause = f"The agent asked a question larger than {MAX_QUESTION_BYTES} bytes"
        else:
            return None
        return Ending.failure(ErrorCode.INVALID_MESSAGE, cause)

    def add(self, question: StoredQuestion) -> None:
        self.ids.add(question.question_id)
        self.unstored.append(question)


def question_to_store(frame: Question, seq: int, *, can_be_answered: bool) -> StoredQuestion:
    timeout = frame.timeout or DEFAULT_QUESTION_TIMEOUT
    event = QuestionEvent(
        request_id=frame.request_id,
        seq=seq,
        question_id=frame.question_id,
        prompt=frame.prompt,
        kind=frame.kind,
        to=frame.to,
        timeout=timeout,
        options=frame.options or (),
        detail=frame.detail,
    )
    timeout_ms = max(1, to_ms(timeout)) if can_be_answered else 0
    return StoredQuestion(
        frame.question_id, seq, frame.to, timeout_ms, encode_event(event).decode()
    )
