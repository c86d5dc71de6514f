"""Describes the paths that a sandboxed program may access."""

import contextlib
import os
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

_MAX_SYMLINKS = 20
_LIBRARY_PATHS = ("lib", "lib64", "libexec", "pyvenv.cfg")


@dataclass(frozen=True)
class Access:
    """The paths that a program may use, in addition to the system's programs and libraries."""

    directory: Path
    writable: Sequence[Path]
    readable: Sequence[Path]
    private: Sequence[Path]
    """Paths that stay hidden even if they are inside a system folder, such as /usr/src/app."""
    hidden: Path
    """A path that stays hidden even inside a readable folder, except for writable paths in it."""


def installation_of(program: Path) -> list[Path]:
    """Return the paths that `program` needs to run: itself, its libraries and its interpreter."""
    found = list(_installed_paths(program))
    if interpreter := _interpreter_of(program):
        found += _installed_paths(interpreter)
    return [path for path in dict.fromkeys(found) if path.exists()]


def link_chain(path: Path) -> Iterator[Path]:
    """Yield `path`, then each target in its chain of symbolic links."""
    yield path
    for _ in range(_MAX_SYMLINKS):
        if not path.is_symlink():
            return
        path = Path(os.path.normpath(path.parent.resolve() / path.readlink()))
        yield path


def _installed_paths(program: Path) -> Iterator[Path]:
    for path in (*link_chain(program), program.resolve()):
        yield path
        if "node_modules" in path.parts:
            yield Path(*path.parts[: path.parts.index("node_modules") + 1])
        elif path.parent.name == "bin" and _has_libraries_beside(path):
            yield from (path.parent.parent / name for name in _LIBRARY_PATHS)


def _has_libraries_beside(program: Path) -> bool:
    """Whether the `lib` folder next to the program's `bin` folder is part of its installation.

    Next to a plain script, `lib` is more likely a project's source code, which may hold secrets.
    """
    return (program.parent.parent / "pyvenv.cfg").exists() or _interpreter_of(program) is None


def _interpreter_of(program: Path) -> Path | None:
    with contextlib.suppress(OSError), program.open("rb") as file:
        if file.read(2) == b"#!":
            words = os.fsdecode(file.readline(512)).split()
            names = [word for word in words if word[0] != "-" and Path(word).name != "env"]
            if names and (found := shutil.which(names[0])):
                return Path(found).absolute()
    return None
