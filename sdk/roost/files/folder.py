"""Safe access to a folder in which an untrusted process may have planted symlinks.

Every operation starts from an open directory descriptor and never follows a symlink. It cannot
reach outside the folder, even if the other process changes the folder at the same time.
"""

import contextlib
import errno
import os
import secrets
import shutil
import stat
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import BinaryIO

from roost_protocol.archive import Archive, BadArchive

Stamp = tuple[int, int]
"""A file's size and the time of its last change."""

_DIRECTORY = os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW
_MAX_READ_BYTES = 1024 * 1024


def stamp_of(status: os.stat_result) -> Stamp:
    return status.st_size, status.st_mtime_ns


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path

    @contextlib.contextmanager
    def writing(self, relative: str, mode: int = 0o600) -> Iterator[BinaryIO]:
        """Open a temporary file that replaces whatever is at `relative` once it is complete."""
        draft = f".roost-{secrets.token_hex(8)}"
        with self._parent(relative, create=True) as (parent, name):
            descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode, dir_fd=parent)
            try:
                with os.fdopen(descriptor, "wb") as file:
                    yield file
                with contextlib.suppress(OSError):
                    shutil.rmtree(name, dir_fd=parent)  # rmtree refuses to follow a symlink.
                os.rename(draft, name, src_dir_fd=parent, dst_dir_fd=parent)
            except BaseException:
                with contextlib.suppress(OSError):
                    os.unlink(draft, dir_fd=parent)
                raise

    def write(self, relative: str, data: bytes) -> None:
        with self.writing(relative) as file:
            file.write(data)

    def link(self, relative: str, target: Path) -> None:
        """Create a symlink, unless something already has that name."""
        with (
            contextlib.suppress(FileExistsError),
            self._parent(relative, create=True) as (parent, name),
        ):
            os.symlink(target, name, dir_fd=parent)

    def read(self, relative: str, limit: int = _MAX_READ_BYTES) -> bytes | None:
        """Read up to `limit` bytes. Returns None unless the path is a readable regular file."""
        with contextlib.suppress(OSError), self.open(relative) as file:
            return file.read(limit)
        return None

    def open(self, relative: str) -> BinaryIO:
        """Open a file for reading. Raises OSError unless it is a regular file."""
        with self._parent(relative) as (parent, name):
            descriptor = os.open(name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=parent)
        if not stat.S_ISREG(os.fstat(descriptor).st_mode):
            os.close(descriptor)
            raise OSError(errno.EINVAL, "Not a plain file", relative)
        return os.fdopen(descriptor, "rb")

    def plain_files(self, is_left_out: Callable[[str], object]) -> Iterator[tuple[str, Stamp]]:
        """Yield the regular files in order. `is_left_out` filters files and folders by name."""
        for above, directories, names, parent in os.fwalk(self.path):
            directories[:] = sorted(name for name in directories if not is_left_out(name))
            prefix = "".join(f"{part}/" for part in Path(above).relative_to(self.path).parts)
            for name in sorted(name for name in names if not is_left_out(name)):
                with contextlib.suppress(OSError):
                    if stat.S_ISREG((status := os.lstat(name, dir_fd=parent)).st_mode):
                        yield prefix + name, stamp_of(status)

    def unpack(self, archive: Archive, prefix: str = "") -> list[str]:
        """Unpack an archive, and return the names written.

        Existing files are replaced. If anything else is in the way, nothing is written.
        """
        names = [prefix + entry.name for entry in archive.entries]
        for name in names:
            try:
                with self._parent(name) as (parent, last):
                    is_free = stat.S_ISREG(os.lstat(last, dir_fd=parent).st_mode)
            except OSError as error:
                is_free = isinstance(error, FileNotFoundError)
            if not is_free:
                raise BadArchive(f"a link, a folder or a file is in the way of {name!r}")
        for name, entry in zip(names, archive.entries, strict=True):
            with self.writing(name, 0o777 if entry.executable else 0o666) as file:
                file.writelines(archive.read(entry))
        return names

    def stamp(self, relative: str) -> Stamp | None:
        with contextlib.suppress(OSError), self._parent(relative) as (parent, name):
            return stamp_of(os.lstat(name, dir_fd=parent))
        return None

    def files_at(self, relative: str) -> Iterator[str]:
        """Yield everything at or below `relative` that is not a directory, including symlinks."""
        path = self.path / relative
        if path.is_symlink() or not path.is_dir():
            yield relative
            return
        with contextlib.suppress(OSError):
            for child in path.iterdir():
                yield from self.files_at(f"{relative}/{child.name}")

    def unlink(self, relative: str) -> None:
        with (
            contextlib.suppress(FileNotFoundError, NotADirectoryError),
            self._parent(relative) as (parent, name),
        ):
            os.unlink(name, dir_fd=parent)

    def prune(self, relative: str) -> None:
        """Remove the directories above `relative` that are empty."""
        with contextlib.suppress(OSError):
            for directory in PurePosixPath(relative).parents[:-1]:
                with self._parent(str(directory)) as (parent, name):
                    os.rmdir(name, dir_fd=parent)

    @contextlib.contextmanager
    def _parent(self, relative: str, *, create: bool = False) -> Iterator[tuple[int, str]]:
        *directories, name = parts = PurePosixPath(relative).parts
        if {"/", ".."} & set(parts):
            raise ValueError(f"{relative!r} is not inside the folder")
        with contextlib.ExitStack() as opened:
            opened.callback(os.close, parent := os.open(self.path, _DIRECTORY))
            for directory in directories:
                if create:
                    _make_directory(directory, parent)
                opened.callback(os.close, parent := os.open(directory, _DIRECTORY, dir_fd=parent))
            yield parent, name


def _make_directory(name: str, parent: int) -> None:
    with contextlib.suppress(FileNotFoundError):
        if not stat.S_ISDIR(os.lstat(name, dir_fd=parent).st_mode):
            os.unlink(name, dir_fd=parent)
    with contextlib.suppress(FileExistsError):
        os.mkdir(name, dir_fd=parent)
