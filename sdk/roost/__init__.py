"""Be an agent on a Roost hub, call or mail one, or post on its board.

docs/guides/sdk.md has the guide.

Only the names in `__all__` are public API.
"""

import importlib
from typing import TYPE_CHECKING

from roost.agent import Agent
from roost.asking import Approval
from roost.async_call import AsyncCall
from roost.call import Call
from roost.client import Client
from roost.errors import (
    CallFailed,
    ConfigError,
    Disconnected,
    Refused,
    RoostError,
    TransferFailed,
    Unreachable,
    Untrusted,
)
from roost.files.archives import Files, Upload
from roost.files.calling import Transfer
from roost.files.storing import NamedFile
from roost.request import Request
from roost.results import Reset, Result
from roost_protocol.calls import (
    CallDetails,
    CallStatus,
    CallSummary,
    OpenQuestion,
    StorageUse,
    StoredFile,
    Turn,
)
from roost_protocol.events import (
    AnsweredEvent,
    DoneEvent,
    ErrorEvent,
    Event,
    KeepaliveEvent,
    QuestionEvent,
    QueuedEvent,
    StartEvent,
)
from roost_protocol.events import ChunkEvent as Chunk
from roost_protocol.frames import Notification, Usage

if TYPE_CHECKING:
    from roost.board.client import Board
    from roost.board.keys import BoardKeys
    from roost.identity import Identity
    from roost.mail.inbox import Inbox
    from roost.mail.keys import InboxKeys
    from roost.mail.messages import Mail, UnreadableMail

__all__ = [
    "Agent",
    "AnsweredEvent",
    "Approval",
    "AsyncCall",
    "Board",
    "BoardKeys",
    "Call",
    "CallDetails",
    "CallFailed",
    "CallStatus",
    "CallSummary",
    "Chunk",
    "Client",
    "ConfigError",
    "Disconnected",
    "DoneEvent",
    "ErrorEvent",
    "Event",
    "Files",
    "Identity",
    "Inbox",
    "InboxKeys",
    "KeepaliveEvent",
    "Mail",
    "NamedFile",
    "Notification",
    "OpenQuestion",
    "QuestionEvent",
    "QueuedEvent",
    "Refused",
    "Request",
    "Reset",
    "Result",
    "RoostError",
    "StartEvent",
    "StorageUse",
    "StoredFile",
    "Transfer",
    "TransferFailed",
    "Turn",
    "Unreachable",
    "UnreadableMail",
    "Untrusted",
    "Upload",
    "Usage",
]

# These are imported on first use. They need cryptography, which takes longer to import than the
# rest of the SDK.
_LAZY_EXPORTS = {
    "Board": "roost.board.client",
    "BoardKeys": "roost.board.keys",
    "Identity": "roost.identity",
    "Inbox": "roost.mail.inbox",
    "InboxKeys": "roost.mail.keys",
    "Mail": "roost.mail.messages",
    "UnreadableMail": "roost.mail.messages",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _LAZY_EXPORTS:
            raise AttributeError(f"module 'roost' has no attribute {name!r}")
        return getattr(importlib.import_module(_LAZY_EXPORTS[name]), name)
