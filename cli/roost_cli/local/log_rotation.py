"""The files of a rotated log, and its format. The supervisor uses this, so keep imports light."""

import contextlib
import os
from pathlib import Path
from typing import BinaryIO

ROTATE_AT_BYTES = 2 * 1024 * 1024
TIME_FORMAT = "%Y-%m-%d %H:%M:%S"
_OLDER_FILES = 2


def with_older_files(log: Path) -> list[Path]:
    return [log, *(log.with_name(f"{log.name}.{age + 1}") for age in range(_OLDER_FILES))]


def open_rotating(log: Path) -> BinaryIO:
    """Open a log for appending, rotating it first if it is full."""
    files = with_older_files(log)
    log.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with contextlib.suppress(FileNotFoundError):
        if log.stat().st_size >= ROTATE_AT_BYTES:
            for age in reversed(range(_OLDER_FILES)):
                if files[age].exists():
                    files[age].replace(files[age + 1])
    return open(log, "ab", opener=lambda path, flags: os.open(path, flags, 0o600))
