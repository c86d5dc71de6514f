"""A named pipe that lets other processes wake its owner and check that the owner is alive.

A pipe cannot be opened for writing unless it has a reader, and the kernel closes the reader however
its process ends. The check therefore needs no pid, which could have been reused.
"""

import contextlib
import errno
import os
from pathlib import Path


class WakeupPipe:
    def __init__(self, path: Path) -> None:
        os.mkfifo(path, 0o600)
        self.path = path
        # Open it for writing too, or it would report end-of-file once another writer closed it.
        self._pipe = os.open(path, os.O_RDWR | os.O_NONBLOCK)

    def fileno(self) -> int:
        return self._pipe

    def drain(self) -> None:
        with contextlib.suppress(BlockingIOError):
            os.read(self._pipe, 65536)

    def close(self) -> None:
        self.path.unlink(missing_ok=True)
        os.close(self._pipe)


def has_reader(path: Path) -> bool:
    try:
        os.close(os.open(path, os.O_WRONLY | os.O_NONBLOCK))
    except OSError as error:
        if error.errno in (errno.ENXIO, errno.ENOENT):
            return False
        raise
    return True


def wake(path: Path) -> None:
    with contextlib.suppress(OSError):  # The owner has exited, or the pipe is already full.
        pipe = os.open(path, os.O_WRONLY | os.O_NONBLOCK)
        try:
            os.write(pipe, b"!")
        finally:
            os.close(pipe)
