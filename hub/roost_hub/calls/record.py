"""The lasting record of a call. record.lua says how records are stored."""

from typing import NamedTuple

import msgspec

from roost_hub.calls.call_files import FileUse
from roost_hub.calls.model import Ending, Outcome, TaskOptions, Vocabulary
from roost_hub.calls.states import State
from roost_hub.store.bus_messages import CallKey
from roost_protocol.frames import Usage

LARGE_BYTES = 262_144  # As in record.lua.


class CallHandle(NamedTuple):
    """One particular call, which a key alone is not: a request id can be used again."""

    key: CallKey
    ref: str
    has_ended: bool


class CallRecord(msgspec.Struct, kw_only=True):
    ref: str
    agent_id: str = ""
    """Whoever reads a record fills this in."""
    caller: str
    stored_account: str = msgspec.field(name="account", default="")
    calling_agent: str | None = None
    end_user: str | None = None
    parent_id: str | None = None
    session: str
    in_session: bool = False
    erased: bool = False
    """Whether its session has been deleted."""
    owner_reads: bool = False
    is_async: bool = False
    resumable: bool = False
    interactive: bool = False
    vocabulary: Vocabulary = "call"
    context_id: str = ""
    state: State
    code: str | None = None
    usage: Usage | None = None
    rating: int | None = None
    started: int
    dispatched: int = 0
    ended: int = 0
    seq: int = 0
    """The number of the last chunk in the log."""
    number: int = 0
    """That of the ending, if the agent sent it."""
    size: int = msgspec.field(name="bytes")

    # Where its content is. Neither is set once that is gone.
    content: str | None = None
    blob: str | None = None
    has_no_log: bool = False
    is_log_gone: bool = False
    is_task_gone: bool = False

    # While it is open.
    queue_position: int = 0
    host: str = ""
    """The node that its instance is on, or ""."""

    # From its content. `Transcript.complete` fills these in where they are missing.
    encoded_ending: str = msgspec.field(name="ending", default="")
    task_json: str = msgspec.field(name="task", default="")

    @property
    def request_id(self) -> str:
        return self.ref.partition("\n")[0]

    @property
    def key(self) -> CallKey:
        return self.agent_id, self.request_id

    @property
    def handle(self) -> CallHandle:
        return CallHandle(self.key, self.ref, bool(self.ended))

    @property
    def account(self) -> str:
        return self.stored_account or self.caller

    @property
    def has_content(self) -> bool:
        return bool(self.content or self.blob)

    @property
    def is_to_be_archived(self) -> bool:
        return bool(self.ended and self.content) and (self.in_session or self.is_async)

    @property
    def ending(self) -> Ending | None:
        return Ending.decode(self.encoded_ending.encode(), self.number) if self.ended else None

    @property
    def outcome(self) -> Outcome:
        match self.state:
            case "completed" | "failed" | "cancelled":
                return self.state
        return "open"

    @property
    def task(self) -> TaskOptions | None:
        return msgspec.json.decode(self.task_json, type=TaskOptions) if self.task_json else None

    @property
    def duration_ms(self) -> int | None:
        """Time in the queue is not part of it."""
        return max(0, self.ended - (self.dispatched or self.started)) if self.ended else None

    @property
    def file_use(self) -> FileUse:
        session_key = self.session if self.in_session else None
        return FileUse(self.key, self.caller, self.account, session_key, self.owner_reads)
