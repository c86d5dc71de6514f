"""Any program as an agent: the message goes to its stdin, and its stdout is the reply."""

import logging
import shlex
import shutil
from collections.abc import AsyncIterator
from pathlib import Path

from roost import CallFailed, ConfigError, Request
from roost_adapters.interface import Adapter, Session
from roost_adapters.processes import ProcessTree
from roost_protocol import ErrorCode

logger = logging.getLogger(__name__)


class CommandAdapter(Adapter):
    def check_available(self) -> None:
        self._arguments()

    async def create_session(self, session_id: str) -> Session:
        return _CommandSession(self._arguments(), self.options.project)

    def _arguments(self) -> list[str]:
        try:
            words = shlex.split(self.options.command or "")
        except ValueError as error:
            raise ConfigError(f"--command cannot be split into words: {error}") from None
        if not words:
            raise ConfigError('The command type needs --command, such as --command "tr a-z A-Z"')
        name = words[0]
        program = shutil.which(
            self.options.project / Path(name).expanduser() if "/" in name else name
        )
        if program is None:
            raise ConfigError(f"{name} is not a program on PATH or an executable file")
        return [str(Path(program).absolute()), *words[1:]]


class _CommandSession(Session):
    def __init__(self, arguments: list[str], directory: Path) -> None:
        self._arguments = arguments
        self._directory = directory
        self._tree: ProcessTree | None = None

    async def send(self, request: Request) -> None:
        self._tree = ProcessTree()
        # With these, a `roost call` that the program makes counts as this agent's.
        variables = {
            "ROOST_AGENT_ID": request.agent_id or "",
            "ROOST_REQUEST_ID": request.request_id.replace("\0", ""),
        }
        await self._tree.start(
            self._arguments, self._directory, request.content.encode(), variables
        )

    async def events(self) -> AsyncIterator[str]:
        assert self._tree
        async for text in self._tree.output():
            yield text
        if status := await self._tree.wait():
            logger.warning("The command exited with status %d: %r", status, self._tree.stderr_tail)
            raise CallFailed(ErrorCode.ADAPTER_CRASH, f"The command exited with status {status}")

    async def kill(self) -> None:
        if self._tree:
            await self._tree.kill()
