"""What is the same for every program: finding it, and starting it where it can do no harm."""

import abc
import asyncio
import os
import shlex
import shutil
import tempfile
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import ClassVar

from roost import Chunk, ConfigError, Upload
from roost.config import home
from roost_adapters.interface import Adapter, Session
from roost_adapters.programs.environment import CERTIFICATE_PATHS, HUB_SECRETS, allowed
from roost_adapters.programs.processes import ProcessTree
from roost_adapters.programs.turns import Launch, ProgramSession, Turn
from roost_adapters.sandbox.access import Access, installation_of
from roost_adapters.sandbox.launcher import check_sandbox, confined
from roost_adapters.workspaces.callers import CallerSpace
from roost_adapters.workspaces.transfers import receive
from roost_adapters.workspaces.setup import Belongings, Furnisher
from roost_adapters.workspaces.logins import SECRET_NAME
from roost_adapters.workspaces.mirror import shared_files

_NOT_RUN = (1, 126, 127)  # Not a signal's status: it may merely have been slow.


class ProgramAdapter(Adapter):
    has_sandbox = True
    title: ClassVar[str]
    program: ClassVar[str] = ""
    """Without one, the owner names it in --command, and it is not known where it keeps things."""
    how_to_get_it: ClassVar[str]
    sandboxed_by_default: ClassVar[bool] = True
    variables: ClassVar[tuple[str, ...]] = ()
    """Patterns for the environment variables that it needs."""

    @abc.abstractmethod
    def converse(self, turn: Turn) -> AsyncIterator[str | Chunk]:
        """Start the program with `turn.start`, and translate what it says."""

    def belongings(self) -> Belongings:
        """Read again for each turn, so that the owner's changes take effect."""
        return Belongings()

    @property
    def sandboxed(self) -> bool:
        return self.sandboxed_by_default if self.options.sandbox is None else self.options.sandbox

    @cached_property
    def furnisher(self) -> Furnisher:
        return Furnisher(self.options, self.title)

    async def check_available(self) -> None:
        if forbidden := set(self.options.variables) & set(HUB_SECRETS):
            raise ConfigError(f"--env cannot hand {forbidden.pop()} to a program")
        self.command()
        self.belongings()
        await asyncio.to_thread(shared_files, self.options.project)
        if self.sandboxed:
            await check_sandbox()
        if self.sandboxed and self.program:
            await self._check_it_runs_there()

    async def _check_it_runs_there(self) -> None:
        """A version manager's shim leads to files that the sandbox does not show."""
        with tempfile.TemporaryDirectory() as state:
            (space := CallerSpace(Path(state), None)).open()
            tree = ProcessTree()
            await tree.start(*self.launch(space, ["--version"], {}), space.workspace.path)
            if await tree.finish() in _NOT_RUN:
                raise ConfigError(
                    f"{self.title} does not run in the sandbox ({tree.stderr_tail[-200:]}); "
                    "pass its real path with --command, or its files with --read"
                )

    async def create_session(self, session_id: str) -> Session:
        return ProgramSession(self)

    async def receive(self, upload: Upload) -> None:
        async with (
            self.furnisher.occupy(upload.client_id, self.belongings()) as space,
            self.furnisher.steady(space),
        ):
            await receive(upload, space)

    def secrets(self) -> Iterable[str]:
        belongings = self.belongings()
        for name, value in self._owners_variables().items():
            if SECRET_NAME.search(name) or name in belongings.variable_names:
                yield value
        for login in belongings.logins.values():
            yield from login.secrets()

    def command(self) -> list[str]:
        try:
            words = shlex.split(self.options.command or self.program)
        except ValueError as error:
            raise ConfigError(f"--command cannot be split into words: {error}") from None
        if not words:
            raise ConfigError(self.how_to_get_it)
        name = words[0]
        found = shutil.which(
            self.options.project / Path(name).expanduser() if "/" in name else name
        )
        if found is None:
            advice = f". {self.how_to_get_it}" if self.program else ""
            raise ConfigError(f"{name} is not a program on PATH or an executable file{advice}")
        return [str(Path(found).absolute()), *words[1:]]

    def launch(
        self, space: CallerSpace, arguments: Sequence[str], variables: Mapping[str, str]
    ) -> Launch:
        command, environment = [*self.command(), *arguments], self._owners_variables()
        if self.sandboxed or self.program:
            environment |= {"HOME": str(space.home.path), "TMPDIR": str(space.temporary)}
        else:  # The owner's own program, which needs their home as they would.
            environment |= allowed(os.environ, ("HOME", "TMPDIR", "ROOST_HOME", "ROOST_URL"))
        if self.sandboxed:
            writable = space.workspace.path, space.home.path, space.temporary
            private = self.options.project.resolve(), Path.home().resolve()
            access = Access(writable[0], writable, self.readable(), private, home().resolve())
            command = confined(command, access)
        return Launch(command, {**environment, **variables})

    def readable(self) -> list[Path]:
        """The program's own files, and those that the owner named."""
        program, *arguments = map(Path, self.command())
        scripts = [path for path in arguments if path.is_absolute() and os.path.isfile(path)]  # noqa: PTH113 - it bears any word
        certificates = [Path(os.environ[name]) for name in CERTIFICATE_PATHS if name in os.environ]
        return [
            *(path for each in (program, *scripts) for path in installation_of(each)),
            *(path for path in certificates if path.is_absolute()),
            *self.options.readable,
        ]

    def _owners_variables(self) -> dict[str, str]:
        belongings = self.belongings()
        patterns = (*self.variables, *belongings.variable_names, *self.options.variables)
        return allowed({**belongings.variables, **os.environ}, patterns)
