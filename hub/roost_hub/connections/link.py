"""What the socket logic needs of a WebSocket, whichever server provides it."""

from typing import Protocol

from roost_hub.core.settings import Settings

_LONGEST_CLOSE_REASON = 123


class Receiver(Protocol):
    max_message_bytes: int

    def receive(self, payloads: list[bytes]) -> None:
        """Takes the messages of one read, text or binary alike."""

    def oversized(self, opening: bytes) -> None:
        """The message that starts with `opening` is larger than `max_message_bytes`.

        This must close the link.
        """

    def disconnected(self, code: int) -> None:
        """The peer closed or vanished. Not called after the link's own `close`."""


class Link(Protocol):
    receiver: Receiver
    congested: bool
    """True while more than `max_buffer_bytes` is waiting for the peer."""

    def send(self, payload: bytes, *, binary: bool) -> None:
        """Never waits. A peer that lets `most_unsent` bytes pile up is disconnected."""

    async def drain(self) -> None:
        """Wait until the link is not congested."""

    def pause_reading(self) -> None: ...
    def resume_reading(self) -> None: ...
    def close(self, code: int, reason: str) -> None: ...


def most_unsent(settings: Settings) -> int:
    """Messages stop at the buffer limit, so only unread small frames can get this far."""
    return 2 * settings.max_buffer_bytes + max(settings.max_frame_bytes, settings.max_body_bytes)


def fit_close_reason(reason: str) -> str:
    return reason.encode()[:_LONGEST_CLOSE_REASON].decode(errors="ignore")
