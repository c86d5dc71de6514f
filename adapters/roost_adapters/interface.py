"""What the connector needs of an agent program."""

import abc
from collections.abc import AsyncIterator
from dataclasses import dataclass
from pathlib import Path

from roost import Chunk, Request


@dataclass(frozen=True, kw_only=True)
class AdapterOptions:
    """The owner's choices. Nothing here comes from a caller."""

    project: Path
    command: str | None = None


class Session(abc.ABC):
    """One conversation. It is given one request at a time: `send`, then `events` to the end."""

    @abc.abstractmethod
    async def send(self, request: Request) -> None:
        """Begin working on `request`."""

    @abc.abstractmethod
    def events(self) -> AsyncIterator[str | Chunk]:
        """The reply to the last request. Raise `roost.CallFailed` to end it in an error."""

    async def kill(self) -> None:  # noqa: B027 - a session need not have anything to stop
        """Stop the request in hand, and return when nothing of it is left running.

        Called when a reply does not run to its end. The session may be used again.
        """


class Adapter(abc.ABC):
    def __init__(self, options: AdapterOptions) -> None:
        self.options = options

    def check_available(self) -> None:  # noqa: B027 - some adapters need nothing
        """Raise `roost.ConfigError`, saying what to install or pass, if the program cannot run."""

    @abc.abstractmethod
    async def create_session(self, session_id: str) -> Session:
        """Called with a conversation's first request."""

    async def destroy_session(self, session: Session) -> None:
        """Called when a conversation has been idle for a while, and at shutdown."""
        await session.kill()
