"""The interface between the connector and an agent program."""

import abc
from collections.abc import AsyncIterator, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar, Literal

from roost import Chunk, Files, Request, Result, TransferFailed, Upload, Usage


@dataclass(frozen=True, kw_only=True)
class AdapterOptions:
    """The options that the agent's owner chose. None of them comes from a caller."""

    project: Path
    state: Path
    """A private folder for data that must survive a restart. It may not exist yet."""
    allow: Literal["read", "edit", "all"] = "read"
    sandbox: bool | None = None
    """None selects the adapter's default."""
    command: str | None = None
    model: str | None = None
    variables: tuple[str, ...] = ()
    """The names of additional environment variables that the program may see."""
    readable: tuple[Path, ...] = ()
    attachment_networks: tuple[str, ...] = ()
    gateway_url: str | None = None
    gateway_token: str | None = field(default=None, repr=False)


class Session(abc.ABC):
    """One conversation. It handles one request at a time: `send`, then all of `events`."""

    @abc.abstractmethod
    async def send(self, request: Request) -> None:
        """Begin working on `request`.

        Until the reply ends, `request.ask` and `request.approve` may be awaited, from any task.
        """

    @abc.abstractmethod
    def events(self) -> AsyncIterator[str | Chunk | Files | Result | Usage]:
        """Yield the reply to the last request. Raise `roost.CallFailed` to end it in an error."""

    async def kill(self) -> None:  # noqa: B027 - a session need not have anything to stop
        """Stop the current request, and return once none of its work is still running.

        This is called when a reply ends early. The session may be used again afterwards.
        """


class Adapter(abc.ABC):
    has_sandbox: ClassVar[bool] = False
    """Whether the adapter honours `options.sandbox`. If not, `--sandbox` is refused."""
    keeps_sessions: ClassVar[bool] = True
    """Whether a conversation has context that is kept in this process or on this machine.

    If so, the caller is told when the conversation moves to another replica.
    """

    def __init__(self, options: AdapterOptions) -> None:
        self.options = options

    async def check_available(self) -> None:  # noqa: B027 - some adapters need nothing
        """Raise `roost.ConfigError`, saying what to install or pass, if the program cannot run."""

    async def receive(self, upload: Upload) -> None:
        """Keep a caller's files for their later requests, or raise `roost.TransferFailed`."""
        raise TransferFailed("The agent takes no files")

    def secrets(self) -> Iterable[str]:
        """Return values to redact from the next reply, besides secrets in well-known formats."""
        return ()

    @abc.abstractmethod
    async def create_session(self, session_id: str) -> Session:
        """Called for a conversation's first request, and again if its session was destroyed."""

    async def destroy_session(self, session: Session) -> None:
        """Called when a conversation has been idle for a while, and at shutdown."""
        await session.kill()
