"""Locks on a caller's folders, which the replicas on one machine share.

They are held through descriptors, so a connector that is killed releases them.
"""

import asyncio
import contextlib
import fcntl
import os
from collections.abc import AsyncIterator, Callable, Iterator
from pathlib import Path

_POLL_INTERVAL = 0.01


@contextlib.asynccontextmanager
async def exclusively(folder: Path) -> AsyncIterator[None]:
    with _opened(folder) as descriptor:
        await _lock(descriptor, fcntl.LOCK_EX)
        yield


@contextlib.asynccontextmanager
async def shared(folder: Path, on_leaving: Callable[[bool], None]) -> AsyncIterator[None]:
    """Be one of a folder's users. `on_leaving` is told whether this was the last one.

    If it was, nobody else can enter until `on_leaving` returns.
    """
    with _opened(folder) as descriptor:
        await _lock(descriptor, fcntl.LOCK_SH)
        try:
            yield
        finally:
            # Unlock first, or two users that leave together could each see the other.
            fcntl.flock(descriptor, fcntl.LOCK_UN)
            on_leaving(_try_lock(descriptor, fcntl.LOCK_EX))


@contextlib.contextmanager
def _opened(folder: Path) -> Iterator[int]:
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        yield descriptor
    finally:
        # Closing is not enough while a child that is being started still has a copy.
        fcntl.flock(descriptor, fcntl.LOCK_UN)
        os.close(descriptor)


async def _lock(descriptor: int, kind: int) -> None:
    while not _try_lock(descriptor, kind):
        await asyncio.sleep(_POLL_INTERVAL)


def _try_lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
