"""What the HTTP API says about a call and its questions, outside the call's stream."""

from typing import Any, Literal

from msgspec import Struct

from roost_protocol.frames import Addressee, Attachment, FileEntry, QuestionKind, TransferOffer

MAX_QUEUE_FOR = 7 * 86_400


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
    error_code: str | None = None
    error_message: str | None = None
    duration_ms: int | None = None
    completed_at: str | None = None

    @property
    def has_ended(self) -> bool:
        return self.status in ("completed", "failed")
