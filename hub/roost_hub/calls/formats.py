"""What a reader makes of a call's events: bytes for a stream, or anything from typed events."""

from collections.abc import Callable, Sequence
from typing import Generic, Protocol, TypeVar

from roost_hub.calls.chat_format import Chat
from roost_hub.calls.model import Ending, Notice, Vocabulary, decode_logged
from roost_protocol.events import CallEvent, KeepaliveEvent
from roost_protocol.sse import PING, encode_event, number_events

T = TypeVar("T")


class Format(Protocol[T]):
    keepalive: T
    """Passes on a heartbeat of the agent's."""
    ping: T
    """Is sent when nothing else has been for a while."""
    resumable: bool

    def chunks(self, first: int, events: list[bytes]) -> T: ...

    def notice(self, event: Notice) -> T: ...

    def ending(self, ending: Ending) -> T: ...


class Translated(Generic[T]):
    """Hands typed events to a function. A ping is an empty list of events."""

    resumable = False

    def __init__(self, translate: Callable[[Sequence[CallEvent]], T]) -> None:
        self.keepalive = translate([KeepaliveEvent()])
        self.ping = translate([])
        self._translate = translate

    def chunks(self, first: int, events: list[bytes]) -> T:
        return self._translate([decode_logged(event) for event in events])

    def notice(self, event: Notice) -> T:
        return self._translate([event])

    def ending(self, ending: Ending) -> T:
        return self._translate([ending.event])


class Plain:
    keepalive = encode_event(KeepaliveEvent())
    ping = PING
    resumable = False

    def chunks(self, first: int, events: list[bytes]) -> bytes:
        return b"".join(events)

    def notice(self, event: Notice) -> bytes:
        return encode_event(event)

    def ending(self, ending: Ending) -> bytes:
        return ending.encoded


class Numbered:
    keepalive = Plain.keepalive
    ping = PING
    resumable = True
    chunks = staticmethod(number_events)

    def notice(self, event: Notice) -> bytes:
        return encode_event(event)

    def ending(self, ending: Ending) -> bytes:
        return number_events(ending.number, [ending.encoded]) if ending.number else ending.encoded


def format_for(vocabulary: Vocabulary, *, resumable: bool) -> Format[bytes]:
    if vocabulary == "chat":
        return Chat(resumable)
    return Numbered() if resumable else Plain()
