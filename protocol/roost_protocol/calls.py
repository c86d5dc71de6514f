"""What the HTTP API says about calls, their questions and their files, outside any stream."""

from typing import Any, Literal

from msgspec import Struct

from roost_protocol.frames import (
    Addressee,
    Attachment,
    Caller,
    FileEntry,
    QuestionKind,
    TransferOffer,
    Usage,
)

MAX_QUEUE_FOR = 7 * 86_400
MAX_ATTACHMENTS = 50
CALL_TOKEN_HEADER = "X-Call-Token"


class OpenQuestion(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A question that waits for an answer."""

    agent_id: str
    agent_name: str
    request_id: str
    question_id: str
    prompt: str
    kind: QuestionKind
    to: Addressee
    options: tuple[str, ...] = ()
    detail: Any = None
    asked_at: str
    expires_at: str


class CallStatus(Struct, frozen=True, omit_defaults=True):
    """Where an async call stands, with its result once it has one."""

    request_id: str
    status: Literal["running", "completed", "failed"]
    state: str | None = None
    """`queued`, `running`, `input_required`, `completed`, `failed` or `cancelled`.

    A hub of release 0.1 does not send it.
    """
    session_key: str | None = None
    """Set if the hub keeps the session, which it does not for the relay."""
    started_at: str | None = None
    position: int | None = None
    """Its place in the queue, from 1, while it is `queued`."""
    questions: tuple[OpenQuestion, ...] = ()
    """What an interactive call is waiting for, while it is `input_required`."""
    result: str | None = None
    attachments: tuple[Attachment, ...] = ()
    file_transfer_offer: TransferOffer | None = None
    files: tuple[FileEntry, ...] = ()
    data: Any = None
    usage: Usage | None = None
    error_code: str | None = None
    error_message: str | None = None
    duration_ms: int | None = None
    completed_at: str | None = None

    @property
    def has_ended(self) -> bool:
        return self.status in ("completed", "failed")


class CallLink(Struct, frozen=True):
    agent_id: str
    request_id: str


class CallError(Struct, frozen=True, omit_defaults=True):
    code: str
    message: str | None = None
    """This is content, so it is missing wherever content is."""


class CallTimes(Struct, frozen=True):
    created_at: str
    started_at: str | None
    """When it was given to an instance."""
    ended_at: str | None
    duration_ms: int | None
    """From `started_at` to `ended_at`."""


class CallSummary(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Who made a call, when, and how it ended. It has none of the call's content."""

    request_id: str
    agent_id: str
    caller: Caller
    """No field is set for the operator's platform."""
    parent: CallLink | None
    state: str
    error: CallError | None = None
    usage: Usage | None = None
    times: CallTimes


class AskedQuestion(Struct, frozen=True, kw_only=True, omit_defaults=True):
    question_id: str
    seq: int
    """Its number among the call's events."""
    prompt: str
    kind: QuestionKind
    to: Addressee
    options: tuple[str, ...] = ()
    detail: Any = None
    answer: str | None
    by: str | None
    reason: str | None = None


class CallDetails(CallSummary, frozen=True, kw_only=True):
    """A call's record. `content` says whether the fields after it are filled in."""

    content: str
    """`shown`; `withheld`, from an owner who may not read it; or `gone`, once it has expired."""
    session_key: str | None = None
    message: str | None
    message_data: Any = None
    message_attachments: tuple[Attachment, ...] = ()
    result: str | None
    """The reply, or as much of its text as there is if the call has not completed."""
    data: Any = None
    attachments: tuple[Attachment, ...]
    questions: tuple[AskedQuestion, ...] = ()
    children: tuple[CallLink, ...] = ()
    """The calls that the agent made for this one."""


class CallPage(Struct, frozen=True):
    calls: list[CallSummary]
    next_cursor: str | None


class Turn(Struct, omit_defaults=True):
    """A call in its session's history. A long message or reply is cut short."""

    call_id: str
    status: Literal["running", "completed", "failed"]
    message: str
    started_at: str
    reply: str | None = None
    error_code: str | None = None
    error_message: str | None = None
    completed_at: str | None = None
    rating: int | None = None


class History(Struct):
    session_key: str
    turns: list[Turn]
    total: int
    next_offset: int | None = None
    """Where the next page begins. A page of long turns has fewer than were asked for."""


class StoredFile(Struct, frozen=True):
    id: str
    name: str
    type: str
    size: int
    sha256: str


class StorageUse(Struct, frozen=True):
    """An account's stored bytes, before compression."""

    used_bytes: int
    quota_bytes: int | None
    file_bytes: int
    call_bytes: dict[str, int]
    """By the id of the agent that was called."""
