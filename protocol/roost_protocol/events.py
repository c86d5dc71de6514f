"""The events of a call, as its caller receives them."""

from typing import Any

from msgspec import Struct

from roost_protocol.frames import (
    Addressee,
    Attachment,
    FileEntry,
    QuestionKind,
    TransferOffer,
    Usage,
)


class Event(Struct, frozen=True, omit_defaults=True, tag_field="type", gc=False):
    pass


class StartEvent(Event, frozen=True, tag="start"):
    call_id: str
    session_key: str | None = None


class QueuedEvent(Event, frozen=True, tag="queued"):
    """The call is waiting for its agent. It comes again when `position`, from 1, changes."""

    position: int


class ChunkEvent(Event, frozen=True, tag="chunk"):
    """A piece of a reply. `kind` is unset or "text" for the reply's own text."""

    delta: str
    kind: str | None = None
    tool_name: str | None = None
    tool_call_id: str | None = None

    @property
    def is_text(self) -> bool:
        return self.kind in (None, "text")

    @property
    def is_tool_event(self) -> bool:
        return self.kind in ("tool_start", "tool_input", "tool_result")

    @property
    def is_reset(self) -> bool:
        """Whether it withdraws the text since the last tool event."""
        return self.kind == "reset"


class QuestionEvent(Event, frozen=True, tag="question"):
    """The agent waits up to `timeout` seconds for an answer. Only interactive calls have these."""

    request_id: str
    seq: int
    question_id: str
    prompt: str
    kind: QuestionKind
    to: Addressee
    timeout: float
    options: tuple[str, ...] = ()
    detail: Any = None


class AnsweredEvent(Event, frozen=True, tag="answered"):
    """A question is closed. `answer` and `by` are null if nobody answered in time.

    It has no number, so a stream that is resumed may repeat it.
    """

    question_id: str
    answer: str | None
    by: str | None
    reason: str | None = None


class KeepaliveEvent(Event, frozen=True, tag="keepalive"):
    pass


class DoneEvent(Event, frozen=True, tag="done"):
    attachments: tuple[Attachment, ...] = ()
    file_transfer_offer: TransferOffer | None = None
    files: tuple[FileEntry, ...] = ()
    data: Any = None
    usage: Usage | None = None


class ErrorEvent(Event, frozen=True, tag="error"):
    code: str
    message: str
    usage: Usage | None = None


CallEvent = (
    StartEvent
    | QueuedEvent
    | ChunkEvent
    | QuestionEvent
    | AnsweredEvent
    | KeepaliveEvent
    | DoneEvent
    | ErrorEvent
)
