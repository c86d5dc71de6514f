"""Gives a caller's space what the program needs of its owner's, and no more."""

import asyncio
import contextlib
import math
import time
from collections.abc import AsyncIterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from roost_adapters.interface import AdapterOptions
from roost_adapters.workspaces.callers import CallerSpace, forget_absent_callers, record_of
from roost_adapters.workspaces.logins import Loan, Login
from roost_adapters.workspaces.mirror import ORDERS, mirror, shared_files

_COMMON_SKILLS = ".agents/skills"
_SETTLING_INTERVAL = 0.5
_TIDYING_INTERVAL = 3600


def is_callers_own(path: Path, workspace: Path) -> bool:
    parts = path.relative_to(workspace).parts if path.is_relative_to(workspace) else ()
    return bool(parts) and parts[0].lower() not in ORDERS


@dataclass(frozen=True, kw_only=True)
class Belongings:
    """What a program needs from its owner's home. Keys are paths in the caller's."""

    logins: Mapping[str, Login] = field(default_factory=dict)
    skills: Mapping[str, Path] = field(default_factory=dict)
    settings: Mapping[str, bytes] = field(default_factory=dict)
    variables: Mapping[str, str] = field(default_factory=dict)
    """Set in its own files. They too must pass the allow-list."""
    variable_names: Sequence[str] = ()
    """Added to the allow-list, because its settings name them as holding keys."""


@dataclass
class _Occupancy:
    furnishing: asyncio.Lock = field(default_factory=asyncio.Lock)
    loans: dict[str, Loan] = field(default_factory=dict)
    turns: int = 0


async def _keep_settled(occupancy: _Occupancy) -> None:
    """The owner, and other callers, need a renewed login before a long turn is over."""
    while True:
        await asyncio.sleep(_SETTLING_INTERVAL)
        for loan in occupancy.loans.values():
            with contextlib.suppress(OSError):
                loan.settle()


class Furnisher:
    def __init__(self, options: AdapterOptions, program: str) -> None:
        self._options = options
        self._terms = f"{program}, {'with' if options.allow == 'all' else 'without'} commands"
        self._occupied: dict[Path, _Occupancy] = {}
        self._tidied_at = -math.inf

    @contextlib.asynccontextmanager
    async def occupy(
        self, client_id: str | None, belongings: Belongings
    ) -> AsyncIterator[CallerSpace]:
        """A caller's sessions share one space, and may be in it at the same time."""
        space = CallerSpace(self._options.state, client_id)
        space.open()
        occupancy = self._occupied.setdefault(space.root, _Occupancy())
        occupancy.turns += 1
        settling = asyncio.create_task(_keep_settled(occupancy))
        try:
            # A thread cannot be cancelled, so the lock must be held until it is done.
            await asyncio.shield(self._furnish(space, occupancy, belongings))
            self._lend_logins(space, occupancy, belongings)
            yield space
        finally:
            settling.cancel()
            occupancy.turns -= 1
            if not (occupancy.turns or occupancy.furnishing.locked()):
                del self._occupied[space.root]
            for loan in occupancy.loans.values():
                loan.settle() if occupancy.turns else loan.end()

    def steady(self, space: CallerSpace) -> asyncio.Lock:
        """Held, it keeps an occupied space's files in step with their records."""
        return self._occupied[space.root].furnishing

    def _lend_logins(
        self, space: CallerSpace, occupancy: _Occupancy, belongings: Belongings
    ) -> None:
        for name, login in belongings.logins.items():
            loan = Loan(login, space.home, name, takes_back=self._options.allow != "all")
            occupancy.loans.setdefault(name, loan).settle()

    async def _furnish(
        self, space: CallerSpace, occupancy: _Occupancy, belongings: Belongings
    ) -> None:
        async with occupancy.furnishing:
            await asyncio.to_thread(self._copy_files, space, belongings)
        if time.monotonic() > self._tidied_at + _TIDYING_INTERVAL:
            self._tidied_at = time.monotonic()
            await asyncio.to_thread(forget_absent_callers, self._options.state)

    def _copy_files(self, space: CallerSpace, belongings: Belongings) -> None:
        space.serve_under(self._terms)
        orders = () if self._options.allow == "all" else ORDERS
        project = shared_files(self._options.project)
        mirror(project, space.workspace, record_of(space.workspace), orders)

        folders = {_COMMON_SKILLS: Path.home() / _COMMON_SKILLS, **belongings.skills}
        skills = {
            f"{name}/{skill.parent.name}/{file}": source
            for name, folder in folders.items()
            for skill in folder.glob("[!.]*/SKILL.md")
            for file, source in shared_files(skill.parent).items()
        }
        mirror(skills, space.home, record_of(space.home), ())
        for name, content in belongings.settings.items():
            space.home.write(name, content)
        for path in self._options.readable:
            if path != Path.home() and path.is_relative_to(Path.home()):
                space.home.link(str(path.relative_to(Path.home())), path)
