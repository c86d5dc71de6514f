"""Prepares a caller's workspace and home with only the owner's files that the program needs."""

import asyncio
import contextlib
import math
import time
from collections.abc import AsyncIterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from roost_adapters.interface import AdapterOptions
from roost_adapters.workspaces import locks
from roost_adapters.workspaces.callers import CallerSpace, delete_expired_callers, manifest_path
from roost_adapters.workspaces.logins import Login, LoginCopy
from roost_adapters.workspaces.mirror import (
    PROGRAM_CONFIG,
    mirror,
    shared_files,
    without_program_settings,
)

_COMMON_SKILLS = ".agents/skills"
_LOGIN_SYNC_INTERVAL = 0.5
_CLEANUP_INTERVAL = 3600


@dataclass(frozen=True, kw_only=True)
class OwnerFiles:
    """What a program needs from its owner's home. Mapping keys are paths in the caller's home."""

    logins: Mapping[str, Login] = field(default_factory=dict)
    skills: Mapping[str, Path] = field(default_factory=dict)
    settings: Mapping[str, bytes] = field(default_factory=dict)
    variables: Mapping[str, str] = field(default_factory=dict)
    """Variables that the program's settings files define. The allow-list applies to them too."""
    variable_names: Sequence[str] = ()
    """Additions to the allow-list: variables that the program's settings name as holding keys."""


@dataclass
class _SpaceUsage:
    file_lock: asyncio.Lock = field(default_factory=asyncio.Lock)
    logins: dict[str, LoginCopy] = field(default_factory=dict)
    turns: int = 0

    def leave(self, is_last: bool) -> None:
        for copy in self.logins.values():
            copy.remove() if is_last else copy.sync()


@contextlib.asynccontextmanager
async def _file_lock(space: CallerSpace, usage: _SpaceUsage) -> AsyncIterator[None]:
    # The first lock keeps this process's turns in order, and the second keeps out other replicas.
    # That is on a folder which the sandbox hides, so that a program cannot take it.
    async with usage.file_lock, locks.exclusively(space.conversations):
        yield


async def _sync_logins_forever(usage: _SpaceUsage) -> None:
    """Sync during the turn, since the owner and other callers need a renewed login at once."""
    while True:
        await asyncio.sleep(_LOGIN_SYNC_INTERVAL)
        for copy in usage.logins.values():
            with contextlib.suppress(OSError):
                copy.sync()


class WorkspaceSetup:
    def __init__(self, options: AdapterOptions, program: str, *, withhold_settings: bool) -> None:
        self._options = options
        self._withhold_settings = withhold_settings and options.allow != "all"
        self._policy = f"{program}, {'with' if options.allow == 'all' else 'without'} commands"
        self._in_use: dict[Path, _SpaceUsage] = {}
        self._cleaned_at = -math.inf

    @contextlib.asynccontextmanager
    async def use(
        self, client_id: str | None, owner_files: OwnerFiles
    ) -> AsyncIterator[CallerSpace]:
        """Prepare the caller's space, and keep the logins in it until the context exits.

        All of a caller's sessions share one space, and may use it concurrently, also from other
        replicas on this machine.
        """
        space = CallerSpace(self._options.state, client_id)
        space.open()
        usage = self._in_use.setdefault(space.root, _SpaceUsage())
        usage.turns += 1
        login_sync = asyncio.create_task(_sync_logins_forever(usage))
        try:
            async with locks.shared(space.root, usage.leave):
                # A thread cannot be cancelled, so shield it to keep the lock until it finishes.
                await asyncio.shield(self._prepare(space, usage, owner_files))
                self._copy_logins(space, usage, owner_files)
                yield space
        finally:
            login_sync.cancel()
            usage.turns -= 1
            if not (usage.turns or usage.file_lock.locked()):
                del self._in_use[space.root]

    def file_lock(self, space: CallerSpace) -> contextlib.AbstractAsyncContextManager[None]:
        """Return the lock that keeps a space's files consistent with their manifests."""
        return _file_lock(space, self._in_use[space.root])

    def _copy_logins(self, space: CallerSpace, usage: _SpaceUsage, owner_files: OwnerFiles) -> None:
        for name, login in owner_files.logins.items():
            copy = LoginCopy(login, space.home, name, write_back=self._options.allow != "all")
            usage.logins.setdefault(name, copy).sync()

    async def _prepare(
        self, space: CallerSpace, usage: _SpaceUsage, owner_files: OwnerFiles
    ) -> None:
        async with _file_lock(space, usage):
            await asyncio.to_thread(self._copy_files, space, owner_files)
        if time.monotonic() > self._cleaned_at + _CLEANUP_INTERVAL:
            self._cleaned_at = time.monotonic()
            await asyncio.to_thread(delete_expired_callers, self._options.state)

    def _copy_files(self, space: CallerSpace, owner_files: OwnerFiles) -> None:
        space.reset_if_policy_changed(self._policy)
        protected = () if self._options.allow == "all" else PROGRAM_CONFIG
        project = shared_files(self._options.project)
        if self._withhold_settings:
            project = without_program_settings(project)
        mirror(project, space.workspace, manifest_path(space.workspace), protected)

        folders = {_COMMON_SKILLS: Path.home() / _COMMON_SKILLS, **owner_files.skills}
        skills = {
            f"{name}/{skill.parent.name}/{file}": source
            for name, folder in folders.items()
            for skill in folder.glob("[!.]*/SKILL.md")
            for file, source in shared_files(skill.parent).items()
        }
        mirror(skills, space.home, manifest_path(space.home), ())
        for name, content in owner_files.settings.items():
            space.home.write(name, content)
        for path in self._options.readable:
            if path != Path.home() and path.is_relative_to(Path.home()):
                space.home.link(str(path.relative_to(Path.home())), path)
