"""Packing and receiving a transfer's archive. It is kept on disk, never in memory."""

import asyncio
import hashlib
import mimetypes
import os
import re
import stat
import tempfile
import uuid
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Self

from roost.errors import TransferFailed
from roost.files.folder import Folder
from roost_protocol.archive import (
    LARGEST_TRANSFER,
    TRANSFER_LIMITS,
    Archive,
    BadArchive,
    write_archive,
)
from roost_protocol.frames import MAX_LISTED_FILES, FileEntry, TransferOffer

CHUNK_SIZE = 65_536  # This is the largest message that a data channel allows.
STALL_TIMEOUT = 30

# These characters are legal in a local file's name, but not in an archive.
_UNSAFE_CHARACTERS = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff\\]|(?<=^[A-Za-z]):")

PathLike = str | os.PathLike[str]
Progress = Callable[[int, int], object]
"""A callback that takes the number of bytes transferred so far, and the total."""


def no_progress(done: int, total: int) -> None:
    pass


@dataclass(frozen=True)
class Files:
    """A handler yields this, once, to return files. Symlinks are not followed.

    `names` are relative to `directory`. The default is every file that is not hidden (by a leading
    dot in its name or in a folder's).
    """

    directory: PathLike
    names: Sequence[str] | None = None

    def _names(self) -> Sequence[str]:
        if self.names is not None:
            return self.names
        found = Folder(Path(self.directory).resolve()).plain_files(lambda name: name[0] == ".")
        return [name for name, _ in found]

    def _listing(self) -> tuple[FileEntry, ...]:
        folder = Folder(Path(self.directory).resolve())
        stamps = {name: folder.stamp(name) for name in self._names()[:MAX_LISTED_FILES]}
        return tuple(
            FileEntry(
                _UNSAFE_CHARACTERS.sub("_", name)[:1000],
                stamp[0],
                max(0, stamp[1] // 1_000_000),
                mimetypes.guess_type(name)[0] or "application/octet-stream",
            )
            for name, stamp in stamps.items()
            if stamp
        )

    def _opened(self, prefix: str = "") -> Iterator[tuple[str, IO[bytes]]]:
        folder = Folder(Path(self.directory).resolve())
        return (
            (_UNSAFE_CHARACTERS.sub("_", prefix + name), folder.open(name))
            for name in self._names()
        )


def opened(paths: Iterable[PathLike]) -> Iterator[tuple[str, IO[bytes]]]:
    """Open the files to send. A directory's files are named with the directory as a prefix."""
    for path in (Path(os.path.abspath(each)) for each in paths):  # noqa: PTH100 - keeps a link's name
        if path.is_dir():
            yield from Files(path)._opened(f"{path.name}/")
        elif path.exists() and not path.is_file():
            raise TransferFailed(f"{path} is neither a file nor a folder")
        else:
            yield path.name, path.open("rb")


@dataclass(frozen=True)
class OutgoingArchive:
    """A packed archive. It is in an unnamed temporary file, so even a crash leaves nothing."""

    offer: TransferOffer
    file: IO[bytes]

    @classmethod
    async def pack(cls, files: Iterator[tuple[str, IO[bytes]]]) -> Self:
        try:
            return await asyncio.to_thread(cls._pack, files)
        except BadArchive as error:
            raise TransferFailed(f"The archive cannot be made: {error}") from None
        except OSError as error:
            raise TransferFailed(
                f"Cannot pack {error.filename or 'the files'}: {error.strerror}"
            ) from None

    @classmethod
    def _pack(cls, files: Iterator[tuple[str, IO[bytes]]]) -> Self:
        def members() -> Iterator[tuple[str, IO[bytes], bool]]:
            for name, content in files:
                with content:
                    yield name, content, bool(os.fstat(content.fileno()).st_mode & stat.S_IXUSR)

        file = tempfile.TemporaryFile()  # noqa: SIM115 - the bundle owns it
        count, size = write_archive(file, members(), TRANSFER_LIMITS), file.tell()
        file.seek(0)
        digest = hashlib.file_digest(file, "sha256").hexdigest()
        return cls(TransferOffer(str(uuid.uuid4()), size, digest, count), file)

    async def pieces(self, progress: Progress = no_progress) -> AsyncIterator[bytes]:
        size = self.offer.zip_size
        for position in range(0, size, CHUNK_SIZE):
            yield os.pread(self.file.fileno(), CHUNK_SIZE, position)
            progress(min(position + CHUNK_SIZE, size), size)


class IncomingArchive:
    """Receives an archive, and opens it only if its size and SHA-256 match the offer."""

    def __init__(self, size: int, sha256: str, progress: Progress = no_progress) -> None:
        check_size(size)
        self.received = 0
        self.file = tempfile.TemporaryFile()  # noqa: SIM115 - closed on exit
        self._size = size
        self._sha256 = sha256.lower()
        self._progress = progress
        self._digest = hashlib.sha256()

    def write(self, data: bytes) -> None:
        if self.received + len(data) > self._size:
            raise TransferFailed(f"Received more than the {self._size} bytes that were offered")
        try:
            self.file.write(data)
        except OSError as error:
            raise TransferFailed(f"It cannot be stored: {error.strerror}") from None
        self._digest.update(data)
        self.received += len(data)
        self._progress(self.received, self._size)

    def check(self) -> None:
        if self.received < self._size:
            raise TransferFailed(f"It was cut after {self.received} of {self._size} bytes")
        if self._digest.hexdigest() != self._sha256:
            raise TransferFailed("The archive's SHA-256 differs from the one offered")

    async def archive(self) -> Archive:
        self.check()
        return await read_archive(self.file)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.file.close()


def check_size(size: int) -> None:
    if not 0 <= size <= LARGEST_TRANSFER:
        raise TransferFailed(f"A transfer may have {LARGEST_TRANSFER >> 20} MiB")


async def read_archive(file: IO[bytes]) -> Archive:
    try:
        return await asyncio.to_thread(Archive, file, TRANSFER_LIMITS)
    except BadArchive as error:
        raise TransferFailed(f"The archive is refused: {error}") from None


async def unpack(archive: Archive, directory: PathLike, prefix: str = "") -> list[Path]:
    try:
        (root := Path(directory)).mkdir(parents=True, exist_ok=True)
        names = await asyncio.to_thread(Folder(root.resolve()).unpack, archive, prefix)
    except BadArchive as error:
        raise TransferFailed(f"The archive is refused: {error}") from None
    except OSError as error:
        raise TransferFailed(f"The files cannot be written: {error.strerror}") from None
    return [root / name for name in names]


@dataclass(frozen=True)
class Upload:
    """A caller's files, verified but not yet unpacked. They are deleted after `on_upload`."""

    client_id: str | None
    """The same id as in that caller's requests."""
    _archive: Archive = field(repr=False)
    request_id: str | None = None
    """The request that the files are for, if the caller named one. It arrives later, if at all."""

    @property
    def sizes(self) -> dict[str, int]:
        """The size of each file, by its relative name."""
        return {entry.name: entry.size for entry in self._archive.entries}

    async def unpack(self, directory: PathLike) -> list[Path]:
        """Write the files. Nothing is written outside `directory`, or through a symlink in it."""
        return await self._unpack_below(directory, "")

    async def _unpack_below(self, directory: PathLike, subfolder: str) -> list[Path]:
        return await unpack(self._archive, directory, f"{subfolder}/" if subfolder else "")
