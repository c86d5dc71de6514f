"""A named pipe by which other processes wake its owner, and learn whether the owner still lives.

A pipe cannot be opened for writing without a reader, and the kernel takes the reader away however
its process ends. So no pid is involved, and none can be mistaken for another.
"""

import contextlib
import errno
import os
from pathlib import Path


class Doorbell:
    def __init__(self, path: Path) -> None:
        os.mkfifo(path, 0o600)
        self.path = path
        # As a writer too, or the pipe would read as ended once a visitor had left.
        self._pipe = os.open(path, os.O_RDWR | os.O_NONBLOCK)

    def fileno(self) -> int:
        return self._pipe

    def silence(self) -> None:
        with contextlib.suppress(BlockingIOError):
            os.read(self._pipe, 65536)

    def close(self) -> None:
        self.path.unlink(missing_ok=True)
        os.close(self._pipe)


def is_attended(path: Path) -> bool:
    try:
        os.close(os.open(path, os.O_WRONLY | os.O_NONBLOCK))
    except OSError as error:
        if error.errno in (errno.ENXIO, errno.ENOENT):
            return False
        raise
    return True


def ring(path: Path) -> None:
    with contextlib.suppress(OSError):  # Its owner has gone, or has been rung enough.
        pipe = os.open(path, os.O_WRONLY | os.O_NONBLOCK)
        try:
            os.write(pipe, b"!")
        finally:
            os.close(pipe)
