"""What a program in the sandbox may reach."""

import contextlib
import os
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

_MOST_LINKS = 20
_BESIDE_BIN = ("lib", "lib64", "libexec", "pyvenv.cfg")


@dataclass(frozen=True)
class Access:
    """Besides the system's own programs and libraries."""

    directory: Path
    writable: Sequence[Path]
    readable: Sequence[Path]
    private: Sequence[Path]
    """Not readable for lying among the system's files, as /usr/src/app does."""
    hidden: Path
    """Unreadable even inside a readable folder, but for what is writable in it."""


def installation_of(program: Path) -> list[Path]:
    """What must be readable for `program` to run: itself, its libraries and its interpreter."""
    found = list(_parts_of(program))
    if interpreter := _interpreter_of(program):
        found += _parts_of(interpreter)
    return [path for path in dict.fromkeys(found) if path.exists()]


def link_chain(path: Path) -> Iterator[Path]:
    """`path`, then each thing that it leads to."""
    yield path
    for _ in range(_MOST_LINKS):
        if not path.is_symlink():
            return
        path = Path(os.path.normpath(path.parent.resolve() / path.readlink()))
        yield path


def _parts_of(program: Path) -> Iterator[Path]:
    for path in (*link_chain(program), program.resolve()):
        yield path
        if "node_modules" in path.parts:
            yield Path(*path.parts[: path.parts.index("node_modules") + 1])
        elif path.parent.name == "bin" and _has_libraries_beside(path):
            yield from (path.parent.parent / name for name in _BESIDE_BIN)


def _has_libraries_beside(program: Path) -> bool:
    """The `lib` beside a script is more likely to be somebody's source, secrets and all."""
    return (program.parent.parent / "pyvenv.cfg").exists() or _interpreter_of(program) is None


def _interpreter_of(program: Path) -> Path | None:
    with contextlib.suppress(OSError), program.open("rb") as file:
        if file.read(2) == b"#!":
            words = os.fsdecode(file.readline(512)).split()
            names = [word for word in words if word[0] != "-" and Path(word).name != "env"]
            if names and (found := shutil.which(names[0])):
                return Path(found).absolute()
    return None
