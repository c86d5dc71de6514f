"""A call as a surface asks for it. The call service works out everything else."""

from typing import NamedTuple

import msgspec

from roost_hub.calls.model import TaskOptions, Vocabulary
from roost_protocol.frames import Attachment


class Conversation(NamedTuple):
    """A session whose history the hub keeps: the one with this key, or else a new one."""

    key: str | None = None


class TaskContext(NamedTuple):
    """A conversation as A2A names it. The call's id is derived from `message_id`."""

    context_id: str | None
    message_id: str


class AgentSession(NamedTuple):
    """The session `a2a-<call id>` of a call between agents, which has no history."""

    call_id: str | None
    """The id that the caller chose. Without one, the session is named for the call's random id."""


class RelayedSession(NamedTuple):
    """A session that the operator's platform names and keeps itself."""

    session_id: str
    client_id: str | None
    upload_url: str | None
    upload_token: str | None


Session = Conversation | TaskContext | AgentSession | RelayedSession


class CallSpec(msgspec.Struct, frozen=True, kw_only=True):
    agent_id: str
    content: str
    session: Session
    request_id: str | None = None
    """Repeating one attaches to the call that has it. Without one, the call gets a new id."""
    parent_id: str | None = None
    """The call that the calling agent is working on."""
    end_user: str | None = None
    attachments: tuple[Attachment, ...] = ()
    file_ids: tuple[str, ...] = ()
    """Stored files of the caller's, which the agent gets as attachments."""
    data: object = None
    with_files: bool = False
    resumable: bool = False
    interactive: bool = False
    """Whether the caller can answer questions."""
    queue_for: float = 0
    task: TaskOptions | None = None
    vocabulary: Vocabulary = "call"
