"""Blobs as files in a folder."""

import asyncio
import contextlib
import fcntl
import itertools
import os
import secrets
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar, TypeVarTuple

from roost_hub.core.settings import MIB
from roost_hub.store.blobs.backend import DRAFT_SUFFIX, BackendFailed, Entry

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

_LOCK = "backup.lock"
_THREADS = 8
_BATCH = 500
_MAX_UNSYNCED_BYTES = 8 * MIB  # A long flush would delay the embedded store's own.


class FolderBackend:
    def __init__(self, root: Path, timeout: float) -> None:
        self._root = root
        self._timeout = timeout
        # Threads of its own, so that a disk that hangs does not stop name lookups.
        self._threads = ThreadPoolExecutor(_THREADS, "blobs")

    async def write(self, path: str, content: AsyncIterator[bytes]) -> None:
        draft = _Draft(self._root / path)
        try:
            # The last part goes with the commit, so a small blob takes one hand-over to a thread.
            last = await anext(content, b"")
            async for data in content:
                await self._run(draft.append, last)
                last = data
            await self._run(draft.commit, last)
        except BaseException:
            self._threads.submit(draft.remove)
            raise

    async def read(self, path: str, offset: int, length: int) -> bytes | None:
        return await self._run(_read, self._root / path, offset, length)

    async def delete(self, paths: list[str]) -> bool:
        return await self._run(_delete, self._root, paths)

    async def entries(self, folder: str) -> AsyncIterator[list[Entry]]:
        found = _entries(self._root, folder)
        while batch := await self._run(lambda: list(itertools.islice(found, _BATCH))):
            yield batch

    async def _run(self, work: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        try:
            async with asyncio.timeout(self._timeout):
                loop = asyncio.get_running_loop()
                return await loop.run_in_executor(self._threads, work, *arguments)
        except OSError as error:
            cause = error.strerror or f"the disk did not answer in {self._timeout:g} s"
            raise BackendFailed(cause) from None


@contextlib.contextmanager
def deletions_paused(root: Path) -> Iterator[None]:
    """No process deletes a blob under `root` meanwhile. The pause ends if this process dies."""
    with _opened(root / _LOCK, os.O_RDWR | os.O_CREAT) as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def make_folder(path: Path, *, parents: bool = True) -> None:
    """Private and durable."""
    if not path.is_dir():
        if parents:
            make_folder(path.parent)
        path.mkdir(mode=0o700, exist_ok=True)
        sync(path.parent)


def sync(path: Path) -> None:
    with _opened(path, os.O_RDONLY) as descriptor:
        os.fsync(descriptor)


class _Draft:
    """A file that is being written under a temporary name."""

    def __init__(self, target: Path) -> None:
        self._target = target
        self._path = target.with_name(f"{target.name}.{secrets.token_hex(4)}{DRAFT_SUFFIX}")
        self._size = self._synced = 0

    def append(self, data: bytes, *, is_last: bool = False) -> None:
        if not self._size:
            # Without parents: if the hub's folder is gone, its volume may have been unmounted.
            make_folder(self._path.parent, parents=False)
        # Only the first part creates the file, so a draft that was swept is not continued.
        flags = os.O_WRONLY | os.O_APPEND | (0 if self._size else os.O_CREAT)
        with _opened(self._path, flags) as descriptor:
            rest = memoryview(data)
            while rest:
                rest = rest[os.write(descriptor, rest) :]
            self._size += len(data)
            if is_last or self._size - self._synced >= _MAX_UNSYNCED_BYTES:
                os.fsync(descriptor)
                self._synced = self._size

    def commit(self, data: bytes) -> None:
        self.append(data, is_last=True)
        self._path.replace(self._target)
        sync(self._target.parent)

    def remove(self) -> None:
        self._path.unlink(missing_ok=True)


@contextlib.contextmanager
def _opened(path: Path, flags: int) -> Iterator[int]:
    descriptor = os.open(path, flags, 0o600)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _read(path: Path, offset: int, length: int) -> bytes | None:
    try:
        with _opened(path, os.O_RDONLY) as descriptor:
            return os.pread(descriptor, length, offset)
    except FileNotFoundError:
        return None


def _delete(root: Path, paths: list[str]) -> bool:
    with _opened(root / _LOCK, os.O_RDWR | os.O_CREAT) as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        for path in paths:
            (root / path).unlink(missing_ok=True)
    return True


def _entries(root: Path, folder: str) -> Iterator[Entry]:
    with contextlib.suppress(FileNotFoundError), os.scandir(root / folder) as files:
        for file in files:
            with contextlib.suppress(FileNotFoundError):
                if file.is_file():
                    yield Entry(f"{folder}/{file.name}", file.stat().st_mtime_ns // 1_000_000)
