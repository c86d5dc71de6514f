"""One request's run of a program, within a conversation that outlasts it."""

import asyncio
import logging
import re
import time
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from roost import CallFailed, Chunk, Files, Request
from roost_adapters.interface import Session
from roost_adapters.programs.processes import ProcessTree
from roost_adapters.redaction import Redactor
from roost_adapters.workspaces.attachments import download
from roost_adapters.workspaces.callers import CallerSpace
from roost_adapters.workspaces.transfers import note_received, take_unannounced, work_in
from roost_protocol import ErrorCode

if TYPE_CHECKING:
    from roost_adapters.programs.base import ProgramAdapter

logger = logging.getLogger(__name__)

_CLOCK_STEP_NS = 20_000_000  # Files are stamped by a coarser clock.
_SAFE_AS_ARGUMENT = re.compile(r"\w[\w.:/@+=-]{0,255}", re.ASCII)


class Launch(NamedTuple):
    command: list[str]
    environment: dict[str, str]


@dataclass
class Turn:
    session: "ProgramSession"
    request: Request
    space: CallerSpace
    attachments: list[str]
    resuming: str | None
    """The program's own id for the conversation, unless this is its first turn."""
    begun: bool = False
    leave_running: bool = False

    async def start(
        self, *arguments: str, variables: Mapping[str, str] | None = None
    ) -> ProcessTree:
        await self.session.kill()
        command, environment = self.session.adapter.launch(self.space, arguments, variables or {})
        tree = self.session.tree = ProcessTree()
        await tree.start(command, environment, self.space.workspace.path)
        return tree

    def begin(self, conversation_id: str) -> None:
        """The program has opened the conversation, and calls it this."""
        self.begun = True
        if conversation_id != self.resuming and _SAFE_AS_ARGUMENT.fullmatch(conversation_id):
            title = self.session.adapter.title
            self.space.remember(title, self.request.session_id, conversation_id)

    async def crash(self) -> CallFailed:
        """For a program that stopped short. The reason is for its owner, not for the caller."""
        tree, adapter = self.session.tree, self.session.adapter
        message = f"{adapter.title} exited with status {await tree.finish()}"
        logger.warning("%s: %r", message, Redactor(adapter.secrets()).whole(tree.stderr_tail))
        return CallFailed(ErrorCode.ADAPTER_CRASH, message)


class ProgramSession(Session):
    def __init__(self, adapter: "ProgramAdapter") -> None:
        self.adapter = adapter
        self.tree = ProcessTree()

    async def send(self, request: Request) -> None:
        self._request = request

    async def events(self) -> AsyncIterator[str | Chunk | Files]:
        adapter, request, began_ns = self.adapter, self._request, time.time_ns() - _CLOCK_STEP_NS
        async with adapter.furnisher.occupy(request.client_id, adapter.belongings()) as space:
            attachments = await download(request, space.workspace, adapter.options)
            note_received(space, attachments)
            attachments += take_unannounced(space, request.request_id)
            resuming = space.conversation_id(adapter.title, request.session_id)
            turn = Turn(self, request, space, attachments, resuming)
            try:
                async for piece in self._converse(turn):
                    yield piece
            finally:
                if not turn.leave_running:
                    await self.kill()  # Before its login is taken back.
            async with adapter.furnisher.steady(space):
                files = await asyncio.to_thread(work_in, space, began_ns)
            if files.names:
                yield files

    async def _converse(self, turn: Turn) -> AsyncIterator[str | Chunk]:
        try:
            async for piece in self.adapter.converse(turn):
                yield piece
        except CallFailed:
            if turn.begun or not turn.resuming:
                raise
            turn.resuming = None
            yield Chunk("The conversation could not be resumed, so it starts anew", "status")
            async for piece in self.adapter.converse(turn):
                yield piece

    async def kill(self) -> None:
        await self.tree.kill()
