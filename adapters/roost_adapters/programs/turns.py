"""A turn is one run of a program for one request. A session is a conversation of such turns."""

import asyncio
import logging
import re
import time
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from roost import CallFailed, Chunk, Files, Request, Usage
from roost_adapters.interface import AdapterOptions, Session
from roost_adapters.messages import prompt_for
from roost_adapters.programs.processes import ProcessTree
from roost_adapters.redaction import Redactor
from roost_adapters.usage import with_increase
from roost_adapters.workspaces.attachments import download
from roost_adapters.workspaces.callers import CallerSpace
from roost_adapters.workspaces.setup import OwnerFiles, WorkspaceSetup
from roost_adapters.workspaces.transfers import output_files, record_received, take_pending_uploads
from roost_protocol import ErrorCode

logger = logging.getLogger(__name__)

_MTIME_RESOLUTION_NS = 20_000_000  # File timestamps come from a coarser clock than time_ns.
_SAFE_AS_ARGUMENT = re.compile(r"\w[\w.:/@+=-]{0,255}", re.ASCII)


class Launch(NamedTuple):
    command: list[str]
    environment: dict[str, str]


class Program(Protocol):
    """What a session needs from its adapter. `ProgramAdapter` implements and documents it."""

    options: AdapterOptions

    @property
    def title(self) -> str: ...

    @property
    def workspace_setup(self) -> WorkspaceSetup: ...

    def owner_files(self) -> OwnerFiles: ...

    def secrets(self) -> Iterable[str]: ...

    def launch(
        self, space: CallerSpace, arguments: Sequence[str], variables: Mapping[str, str]
    ) -> Launch: ...

    def run_turn(self, turn: "Turn") -> AsyncIterator[str | Chunk]: ...


@dataclass
class Turn:
    session: "ProgramSession"
    request: Request
    space: CallerSpace
    attachments: list[str]
    resuming: str | None
    """The program's own id for the conversation, or None on the first turn."""
    begun: bool = False
    leave_running: bool = False
    usage: Usage = field(default_factory=Usage)
    """What the program has said of this turn alone."""
    totals: Usage = field(default_factory=Usage)
    """What it has said only of the whole conversation."""

    @property
    def prompt(self) -> str:
        return prompt_for(self.request.content, self.attachments, self.request.data)

    async def start(
        self, *arguments: str, variables: Mapping[str, str] | None = None
    ) -> ProcessTree:
        await self.session.kill()
        command, environment = self.session.adapter.launch(self.space, arguments, variables or {})
        tree = self.session.tree = ProcessTree()
        await tree.start(command, environment, self.space.workspace.path)
        return tree

    def begin(self, conversation_id: str) -> None:
        """Record that the program has opened the conversation, and save its id for resuming."""
        self.begun = True
        if conversation_id != self.resuming and _SAFE_AS_ARGUMENT.fullmatch(conversation_id):
            title = self.session.adapter.title
            self.space.save_conversation_id(title, self.request.session_id, conversation_id)

    def settle_usage(self) -> Usage:
        """Return this turn's usage, and save the totals from which the next turn's is counted."""
        is_new = self.begun and not self.resuming
        if not (is_new or (self.begun and self.totals != Usage())):
            return self.usage
        title, session_id = self.session.adapter.title, self.request.session_id
        before = self.space.exchange_totals(title, session_id, self.totals)
        if is_new:
            return with_increase(self.usage, self.totals, Usage())
        # A conversation that release 0.1 began has no earlier totals, so its share is unknown.
        return self.usage if before is None else with_increase(self.usage, self.totals, before)

    async def crash(self) -> CallFailed:
        """Build the error for a program that exited early. Only the owner sees its stderr."""
        tree, adapter = self.session.tree, self.session.adapter
        message = f"{adapter.title} exited with status {await tree.finish()}"
        logger.warning("%s: %r", message, Redactor(adapter.secrets()).redact(tree.stderr_tail))
        return CallFailed(ErrorCode.ADAPTER_CRASH, message)


class ProgramSession(Session):
    def __init__(self, adapter: Program) -> None:
        self.adapter = adapter
        self.tree = ProcessTree()

    async def send(self, request: Request) -> None:
        self._request = request

    async def events(self) -> AsyncIterator[str | Chunk | Files | Usage]:
        adapter, request, began_ns = (
            self.adapter,
            self._request,
            time.time_ns() - _MTIME_RESOLUTION_NS,
        )
        async with adapter.workspace_setup.use(request.client_id, adapter.owner_files()) as space:
            attachments = await download(request, space.workspace, adapter.options)
            async with adapter.workspace_setup.file_lock(space):
                record_received(space, attachments)
                attachments += take_pending_uploads(space, request.request_id)
            resuming = space.conversation_id(adapter.title, request.session_id)
            turn = Turn(self, request, space, attachments, resuming)
            failure = None
            try:
                async for piece in self._run_turn(turn):
                    yield piece
            except CallFailed as error:
                failure = error
            finally:
                if not turn.leave_running:
                    await self.kill()  # Stop the program before its copy of the login is removed.
                usage = turn.settle_usage()
            if usage != Usage():
                yield usage
            if failure:
                raise failure
            async with adapter.workspace_setup.file_lock(space):
                files = await asyncio.to_thread(output_files, space, began_ns)
            if files.names:
                yield files

    async def _run_turn(self, turn: Turn) -> AsyncIterator[str | Chunk]:
        try:
            async for piece in self.adapter.run_turn(turn):
                yield piece
        except CallFailed:
            if turn.begun or not turn.resuming:
                raise
            turn.resuming = None
            yield Chunk("The conversation could not be resumed, so a new one was started", "status")
            async for piece in self.adapter.run_turn(turn):
                yield piece

    async def kill(self) -> None:
        await self.tree.kill()
