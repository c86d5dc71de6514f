"""The values that the parts of the call engine pass to each other."""

from typing import Literal, NamedTuple

import msgspec

from roost_hub.store.bus_messages import CallKey
from roost_protocol.codes import ErrorCode
from roost_protocol.events import ErrorEvent
from roost_protocol.frames import Message
from roost_protocol.sse import encode_event

PLATFORM = "platform"
"""The caller of calls made with the platform secret. See accounts/principal.py for the others."""

Vocabulary = Literal["call", "chat"]
Outcome = Literal["open", "completed", "cancelled", "failed"]


class Ending(NamedTuple):
    """The `done` or `error` that ends a call."""

    event: bytes
    number: int = 0
    """Its place after the chunks if the agent sent it; 0 if the hub did."""
    result: str | None = None
    """For `done` alone: the agent's own `result`, or "" to have the text chunks joined."""

    @classmethod
    def failure(cls, code: ErrorCode, message: str) -> "Ending":
        return cls(encode_event(ErrorEvent(code, message)))


AGENT_GONE = Ending.failure(ErrorCode.AGENT_OFFLINE, "The agent disconnected")
CANCELLED = Ending.failure(ErrorCode.CANCELLED, "The call was cancelled")
DATA_LOST = Ending.failure(ErrorCode.DATA_LOST, "Part of the reply was lost")


class TaskOptions(msgspec.Struct, frozen=True, omit_defaults=True):
    """Makes a call an async task: it needs no reader, and its result is kept."""

    callback_url: str | None = None
    session_title: str | None = None
    user_message: str | None = None


class NewCall(msgspec.Struct, frozen=True, kw_only=True):
    agent_id: str
    caller: str
    message: Message
    resumable: bool = False
    task: TaskOptions | None = None
    in_session: bool = False
    """Whether it is a turn of a session that the hub keeps the history of."""
    vocabulary: Vocabulary = "call"
    depth: int = 0
    """How many agents' calls led to this one."""
    context_id: str = ""
    """Makes an async task an A2A task too, which is listed for its caller."""

    @property
    def key(self) -> CallKey:
        return self.agent_id, self.message.request_id


class Progress(msgspec.Struct, frozen=True, kw_only=True):
    """Where an open call stands, for the node that is to host it."""

    session_id: str
    detached: bool
    in_session: bool
    seq: int = 0
    size: int = 0
    held: int = 0
    """The code of half a character that is waiting for the next chunk, or 0."""
    watchers: str = ""
    order: int = 0
