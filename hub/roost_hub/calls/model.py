"""The values that the parts of the call service pass to each other."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Self

import msgspec

from roost_hub.accounts.principal import SavedPrincipal
from roost_hub.core.clock import to_ms
from roost_hub.core.settings import Settings
from roost_hub.store.bus_messages import CallKey
from roost_protocol.codes import ErrorCode
from roost_protocol.events import (
    AnsweredEvent,
    CallEvent,
    DoneEvent,
    ErrorEvent,
    KeepaliveEvent,
    QuestionEvent,
    QueuedEvent,
)
from roost_protocol.frames import Addressee, Message, ReturnedAttachment
from roost_protocol.sse import PING, decode_event, encode_event

Vocabulary = Literal["call", "chat"]
Notice = QueuedEvent | AnsweredEvent
"""An event that has no number, and that a reader makes from the call's record."""
Outcome = Literal["open", "completed", "cancelled", "failed"]

_LONGEST_TITLE = 60


class Ending(NamedTuple):
    """The `done` or `error` that ends a call."""

    event: DoneEvent | ErrorEvent
    encoded: bytes
    number: int = 0
    """Its place after the chunks if the agent sent it; 0 if the hub did."""
    result: str | None = None
    """The agent's own `result`, which stands in for the text of its chunks."""
    returned: tuple[ReturnedAttachment, ...] = ()
    """Files that are yet to be given to the caller, and put in the event."""

    @classmethod
    def of(cls, event: DoneEvent | ErrorEvent, number: int = 0, result: str | None = None) -> Self:
        return cls(event, encode_event(event), number, result)

    @classmethod
    def failure(cls, code: ErrorCode, message: str) -> Self:
        return cls.of(ErrorEvent(code, message))

    @classmethod
    def decode(cls, encoded: bytes, number: int = 0) -> Self:
        event = decode_event(encoded)
        assert isinstance(event, DoneEvent | ErrorEvent)
        return cls(event, encoded, number)

    @property
    def outcome(self) -> Outcome:
        if isinstance(self.event, DoneEvent):
            return "completed"
        return "cancelled" if self.event.code == ErrorCode.CANCELLED else "failed"


AGENT_GONE = Ending.failure(ErrorCode.AGENT_OFFLINE, "The agent disconnected")
CANCELLED = Ending.failure(ErrorCode.CANCELLED, "The call was cancelled")
DATA_LOST = Ending.failure(ErrorCode.DATA_LOST, "Part of the reply was lost")


HIDDEN_QUESTION = PING
"""Holds a question's number in the log of a call whose caller cannot answer. Clients skip it."""


def decode_logged(event: bytes) -> CallEvent:
    return KeepaliveEvent() if event == HIDDEN_QUESTION else decode_event(event)


class TaskOptions(msgspec.Struct, frozen=True, omit_defaults=True):
    """Makes a call an async task: it needs no reader, and its result is kept."""

    callback_url: str | None = None
    session_title: str | None = None
    user_message: str | None = None
    callback_secret: str | None = None
    """Set if the callback is a user's, and not the operator's."""


class CallerIds(msgspec.Struct, frozen=True):
    id: str
    """Who may read, rate and cancel the call."""
    partition: str
    """Keeps sessions and workspaces apart. The agent gets it as `client_id`."""
    listing: str
    """Names the lists of sessions and tasks that show the call."""

    @property
    def scope(self) -> str:
        """What the ids that the hub derives for this caller are unique to."""
        return self.id if self.partition == self.id else f"{self.id} {self.partition}"


class NewTurn(msgspec.Struct, frozen=True):
    """What a call changes in its session."""

    session_key: str
    title: str
    """For the session, if this is its first turn."""
    retention_ms: int

    @classmethod
    def of(
        cls, session_key: str, message: str, retention_ms: int, title: str | None = None
    ) -> Self:
        title = " ".join((title or message)[: 10 * _LONGEST_TITLE].split())[:_LONGEST_TITLE]
        return cls(session_key, title, retention_ms)


class NewCall(msgspec.Struct, frozen=True, kw_only=True):
    agent_id: str
    caller: CallerIds
    message: Message
    resumable: bool
    task: TaskOptions | None
    in_session: bool
    """Whether it is a turn of a session that the hub keeps the history of."""
    vocabulary: Vocabulary
    depth: int
    """How many agents' calls led to this one."""
    context_id: str
    """Makes an async task an A2A task too, which is listed for its caller."""
    parent_id: str | None
    owner_reads: bool
    principal: SavedPrincipal
    account: str
    queue_for: float
    """For how many seconds it may wait for an agent that is offline, or 0."""

    @property
    def key(self) -> CallKey:
        return self.agent_id, self.message.request_id


class Limits(msgspec.Struct, frozen=True):
    """The settings that dispatch depends on."""

    max_open: int
    max_open_v1: int
    max_queued: int
    busy_wait_ms: int
    session_retention_ms: int

    @classmethod
    def of(cls, settings: Settings) -> Self:
        return cls(
            max_open=settings.max_open_calls,
            max_open_v1=settings.max_open_calls_v1,
            max_queued=settings.max_queued_calls,
            busy_wait_ms=to_ms(settings.busy_wait),
            session_retention_ms=to_ms(settings.session_retention),
        )


class Reply(msgspec.Struct, frozen=True):
    """Somebody's answer to a question."""

    answer: str
    by: str
    reason: str | None = None


class StoredQuestion(msgspec.Struct, frozen=True):
    question_id: str
    seq: int
    to: Addressee
    timeout_ms: int
    """0 if nobody can answer it, which closes it at once."""
    encoded: str
    asked_at: int = 0
    closed_at: int | None = None
    reply: Reply | None = None

    @property
    def event(self) -> QuestionEvent:
        event = decode_event(self.encoded.encode())
        assert isinstance(event, QuestionEvent)
        return event


class ClosedQuestion(msgspec.Struct, frozen=True):
    question_id: str
    seq: int
    reply: Reply | None = None

    @property
    def event(self) -> AnsweredEvent:
        if self.reply is None:
            return AnsweredEvent(self.question_id, None, None)
        return AnsweredEvent(self.question_id, self.reply.answer, self.reply.by, self.reply.reason)


class Batch(NamedTuple):
    """Consecutive chunks, as encoded events."""

    first: int
    events: list[bytes]
    size: int = 0
    """The size of the whole log with these in it."""
    held: int = 0
    questions: Sequence[StoredQuestion] = ()
    """The questions among them."""
