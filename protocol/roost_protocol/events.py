"""The events of a call, as its caller receives them."""

from msgspec import Struct

from roost_protocol.frames import Attachment, FileEntry, TransferOffer


class Event(Struct, frozen=True, omit_defaults=True, tag_field="type", gc=False):
    pass


class StartEvent(Event, frozen=True, tag="start"):
    call_id: str
    session_key: str | None = None


class ChunkEvent(Event, frozen=True, tag="chunk"):
    """A piece of a reply. `kind` is unset or "text" for the reply's own text."""

    delta: str
    kind: str | None = None
    tool_name: str | None = None
    tool_call_id: str | None = None

    @property
    def is_text(self) -> bool:
        return self.kind in (None, "text")


class KeepaliveEvent(Event, frozen=True, tag="keepalive"):
    pass


class DoneEvent(Event, frozen=True, tag="done"):
    attachments: tuple[Attachment, ...] = ()
    file_transfer_offer: TransferOffer | None = None
    files: tuple[FileEntry, ...] = ()


class ErrorEvent(Event, frozen=True, tag="error"):
    code: str
    message: str


CallEvent = StartEvent | ChunkEvent | KeepaliveEvent | DoneEvent | ErrorEvent
