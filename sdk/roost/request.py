"""What an agent is asked."""

from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field

from roost_protocol.events import ChunkEvent
from roost_protocol.frames import Attachment, Caller


@dataclass(frozen=True, kw_only=True)
class Request:
    content: str
    request_id: str
    session_id: str
    """Shared by the requests of one conversation."""
    client_id: str | None = None
    """Stable for one caller, and safe as a file name."""
    caller: Caller = field(default_factory=Caller)
    attachments: tuple[Attachment, ...] = ()


Handler = Callable[[Request], AsyncIterator[str | ChunkEvent]]
