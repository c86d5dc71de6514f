"""The base class for adapters that find a program and start it in the sandbox."""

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
from roost_adapters.workspaces.logins import SECRET_NAME
from roost_adapters.workspaces.mirror import shared_files
from roost_adapters.workspaces.setup import OwnerFiles, WorkspaceSetup
from roost_adapters.workspaces.transfers import receive

# Exit statuses that mean a program could not run. Death by signal is not one of them, because a
# slow program is killed too.
_FAILED_TO_START = (1, 126, 127)


class ProgramAdapter(Adapter):
    has_sandbox = True
    title: ClassVar[str]
    program: ClassVar[str] = ""
    """The executable's name. If it is empty, the owner must pass --command, and the adapter does
    not know where the program keeps its files.
    """
    install_hint: ClassVar[str]
    sandboxed_by_default: ClassVar[bool] = True
    withhold_settings: ClassVar[bool] = False
    """Whether to leave the project's program settings out of workspaces, unless --allow is `all`.

    Set this if the program cannot be told to ignore them, since they can grant it a shell.
    """
    variables: ClassVar[tuple[str, ...]] = ()
    """Glob patterns for the environment variables that the program needs."""

    @abc.abstractmethod
    def run_turn(self, turn: Turn) -> AsyncIterator[str | Chunk]:
        """Start the program with `turn.start`, and translate its output into the reply."""

    def owner_files(self) -> OwnerFiles:
        """Return what the program needs from the owner's home. It is reread for each turn."""
        return OwnerFiles()

    @property
    def sandboxed(self) -> bool:
        return self.sandboxed_by_default if self.options.sandbox is None else self.options.sandbox

    @cached_property
    def workspace_setup(self) -> WorkspaceSetup:
        return WorkspaceSetup(self.options, self.title, withhold_settings=self.withhold_settings)

    async def check_available(self) -> None:
        if forbidden := set(self.options.variables) & set(HUB_SECRETS):
            raise ConfigError(f"--env cannot pass {forbidden.pop()} to a program")
        self.command()
        self.owner_files()
        await asyncio.to_thread(shared_files, self.options.project)
        if self.sandboxed:
            await check_sandbox()
        if self.sandboxed and self.program:
            await self._check_runs_in_sandbox()

    async def _check_runs_in_sandbox(self) -> None:
        """Detect a version manager's shim, which points to files that the sandbox hides."""
        with tempfile.TemporaryDirectory() as state:
            (space := CallerSpace(Path(state), None)).open()
            tree = ProcessTree()
            await tree.start(*self.launch(space, ["--version"], {}), space.workspace.path)
            if await tree.finish() in _FAILED_TO_START:
                raise ConfigError(
                    f"{self.title} does not run in the sandbox ({tree.stderr_tail[-200:]}); "
                    "pass its real path with --command, or its files with --read"
                )

    async def create_session(self, session_id: str) -> Session:
        return ProgramSession(self)

    async def receive(self, upload: Upload) -> None:
        async with (
            self.workspace_setup.use(upload.client_id, self.owner_files()) as space,
            self.workspace_setup.file_lock(space),
        ):
            await receive(upload, space)

    def secrets(self) -> Iterable[str]:
        owner_files = self.owner_files()
        for name, value in self._owner_variables().items():
            if SECRET_NAME.search(name) or name in owner_files.variable_names:
                yield value
        for login in owner_files.logins.values():
            yield from login.secrets()

    def command(self) -> list[str]:
        try:
            words = shlex.split(self.options.command or self.program)
        except ValueError as error:
            raise ConfigError(f"--command cannot be split into words: {error}") from None
        if not words:
            raise ConfigError(self.install_hint)
        name = words[0]
        found = shutil.which(
            self.options.project / Path(name).expanduser() if "/" in name else name
        )
        if found is None:
            advice = f". {self.install_hint}" if self.program else ""
            raise ConfigError(f"{name} is not a program on PATH or an executable file{advice}")
        return [str(Path(found).absolute()), *words[1:]]

    def launch(
        self, space: CallerSpace, arguments: Sequence[str], variables: Mapping[str, str]
    ) -> Launch:
        """Build the command line and environment that run the program for one caller."""
        command, environment = [*self.command(), *arguments], self._owner_variables()
        if self.sandboxed or self.program:
            environment |= {"HOME": str(space.home.path), "TMPDIR": str(space.temporary)}
        else:  # The owner's own command, run without a sandbox, gets their real home.
            environment |= allowed(os.environ, ("HOME", "TMPDIR", "ROOST_HOME", "ROOST_URL"))
        if self.sandboxed:
            writable = space.workspace.path, space.home.path, space.temporary
            private = self.options.project.resolve(), Path.home().resolve()
            access = Access(writable[0], writable, self.readable(), private, home().resolve())
            command = confined(command, access)
        return Launch(command, {**environment, **variables})

    def readable(self) -> list[Path]:
        """Return the paths that the program may read: its installation and the --read paths."""
        program, *arguments = map(Path, self.command())
        scripts = [path for path in arguments if path.is_absolute() and os.path.isfile(path)]  # noqa: PTH113 - Path.is_file raises on overlong names
        certificates = [Path(os.environ[name]) for name in CERTIFICATE_PATHS if name in os.environ]
        return [
            *(path for each in (program, *scripts) for path in installation_of(each)),
            *(path for path in certificates if path.is_absolute()),
            *self.options.readable,
        ]

    def _owner_variables(self) -> dict[str, str]:
        owner_files = self.owner_files()
        patterns = (*self.variables, *owner_files.variable_names, *self.options.variables)
        return allowed({**owner_files.variables, **os.environ}, patterns)
