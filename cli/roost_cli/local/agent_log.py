"""Writing a local agent's log with rotation, and reading it across rotations."""

import contextlib
import logging
import os
import re
from pathlib import Path
from typing import BinaryIO, Self

from roost.config import home
from roost_cli.local.log_rotation import TIME_FORMAT, open_rotating, with_older_files

FORMATTER = logging.Formatter("%(asctime)s %(message)s", TIME_FORMAT)
TIMESTAMP = re.compile(r"^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d ")


def log_files(name: str) -> list[Path]:
    """Return the paths of the log's files, newest first. They may not exist."""
    return with_older_files(home() / "logs" / f"{name}.log")


def open_log(name: str) -> BinaryIO:
    """Open the current log file for appending, rotating it first if it is full."""
    return open_rotating(log_files(name)[0])


class LogWriter(logging.Handler):
    """A logging handler that reopens the log file for each record.

    A connector and its replacement share the log for a while, so either may rotate it. With
    `capture_output`, stdout and stderr are redirected to the current file, so that the
    interpreter's output in a crash does not go to a file that has been rotated away.
    """

    def __init__(self, name: str, *, capture_output: bool) -> None:
        super().__init__()
        self.setFormatter(FORMATTER)
        self._agent_name = name
        self._captured = (1, 2) if capture_output else ()

    def emit(self, record: logging.LogRecord) -> None:
        try:
            with open_log(self._agent_name) as log:
                log.write(f"{self.format(record)}\n".encode(errors="replace"))
                for descriptor in self._captured:
                    os.dup2(log.fileno(), descriptor)
        except Exception:
            self.handleError(record)


class LogReader:
    """Reads complete lines from a log: first the last few, and then any that are added."""

    def __init__(self, name: str) -> None:
        self._path, *self._older = log_files(name)
        self._file: BinaryIO | None = None
        self._unfinished = b""

    def last_lines(self, count: int) -> list[str]:
        data = self._read()
        for path in self._older:
            if data.count(b"\n") < count:
                with contextlib.suppress(FileNotFoundError):
                    data = path.read_bytes() + data
        *lines, self._unfinished = data.rsplit(b"\n", count + 1)
        return [_decoded(line) for line in lines[max(0, len(lines) - count) :]]

    def new_lines(self) -> list[str]:
        *lines, self._unfinished = (self._unfinished + self._read()).split(b"\n")
        return [_decoded(line) for line in lines]

    def unfinished_line(self) -> str:
        return _decoded(self._unfinished)

    def close(self) -> None:
        if self._file:
            self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _read(self) -> bytes:
        try:
            current = self._path.open("rb")
        except FileNotFoundError:
            return self._file.read() if self._file else b""
        previous, self._file = self._file, current
        if previous is None:
            return current.read()
        with previous:
            if not os.path.sameopenfile(previous.fileno(), current.fileno()):
                return previous.read() + current.read()
            # If the file has shrunk, it was truncated, so read it from the start.
            if previous.tell() <= os.fstat(current.fileno()).st_size:
                current.seek(previous.tell())
            return current.read()


def _decoded(line: bytes) -> str:
    return line.decode(errors="replace")
