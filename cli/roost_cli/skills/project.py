"""The skills that are installed in a project, and how to replace one atomically."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from roost_cli.skills.swap import exchange
from roost_cli.terminal import CommandError
from roost_protocol.skills.manifest import is_name

_LOCK_WAIT = 60


class Project:
    def __init__(self, root: Path) -> None:
        if root.exists() and not root.is_dir():
            raise CommandError(f"{root} is not a folder; name the project's folder")
        self.root = root.resolve()
        self._skills = (self.root / ".agents/skills").resolve()
        self._links = (self.root / ".claude/skills").resolve()
        # The work folder is on the same file system as the skills, so that renames are atomic, but
        # it is outside the folder in which agents look for skills.
        self._work = self._skills.parent / ".roost-skills"
        self._draft, self._backup = self._work / "draft", self._work / "aside"

    def slugs(self) -> list[str]:
        found = [*self._skills.glob("*"), *self._links.glob("*")]
        return sorted({each.name for each in found if is_name(each.name) and each.is_dir()})

    def is_empty(self) -> bool:
        """Whether there are no skills, and no work folder in which a killed command left one."""
        return not (self.slugs() or self._work.exists())

    def places(self, slug: str) -> list[Path]:
        """Return the existing paths that installing `slug` would replace.

        Some other installers put the files themselves where Roost puts its link.
        """
        home, link = self._skills / slug, self._links / slug
        places = [home] if self._is_linked(slug) else [home, link]
        return [each for each in places if os.path.lexists(each)]

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Lock the project for changes, and first clean up after any command that was killed."""
        self._work.mkdir(parents=True, exist_ok=True)
        (self._work / ".gitignore").write_text("*\n")
        try:
            with FileLock(self._work / "lock", timeout=_LOCK_WAIT):
                self._clean_up()
                try:
                    yield
                finally:
                    self._clean_up()
        except Timeout:
            raise CommandError(f"Another command is changing the skills in {self.root}") from None

    def new_draft(self) -> Path:
        self._clean_up()
        self._draft.mkdir()
        return self._draft

    def install_draft(self, slug: str) -> Path:
        home = self._skills / slug
        for directory in (self._skills, self._links):
            directory.mkdir(parents=True, exist_ok=True)
        for path in [*self._draft.rglob("*"), self._draft]:
            _sync(path)
        if not os.path.lexists(home):
            self._draft.rename(home)
        elif not exchange(self._draft, home):
            self._backup.mkdir()
            home.rename(self._backup / slug)
            self._draft.rename(home)
        _sync(self._skills)
        self.link(slug)
        return home

    def link(self, slug: str) -> None:
        if self._is_linked(slug):
            return
        link, draft = self._links / slug, self._links / f".roost-{slug}"
        self._links.mkdir(parents=True, exist_ok=True)
        _delete(draft)
        draft.symlink_to(os.path.relpath(self._skills / slug, self._links))
        if not (os.path.lexists(link) and exchange(draft, link)):
            _delete(link)
            draft.rename(link)
        _delete(draft)

    def remove(self, slug: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            # Move it away in one step, so that agents never see a half-deleted skill.
            (self._skills / slug).rename(self._draft)
        _delete(self._links / slug)

    def _is_linked(self, slug: str) -> bool:
        link, home = self._links / slug, self._skills / slug
        if self._links == self._skills:
            return True
        return link.is_symlink() and os.path.normpath(self._links / link.readlink()) == str(home)

    def _clean_up(self) -> None:
        for old in self._backup.glob("*"):
            if not os.path.lexists(self._skills / old.name):
                old.rename(self._skills / old.name)
        _delete(self._backup)
        _delete(self._draft)


def _delete(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
