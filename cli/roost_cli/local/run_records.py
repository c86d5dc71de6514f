"""Records of the connectors that are running on this machine, and of each one's phase.

Each connector holds a lock on its own file for as long as it lives. A recorded pid is trusted only
while that lock is held, so a stale pid is never sent a signal.
"""

import contextlib
import fcntl
import os
import secrets
from collections.abc import Callable, Iterator
from enum import StrEnum
from pathlib import Path

import msgspec
from filelock import FileLock, Timeout

from roost.config import home
from roost_cli.terminal import CommandError

EXIT_EXPECTED_ERROR = 3
"""A background connector's exit status when its last log record explains why it had to stop."""

# A record is overwritten in one write, because replacing the file would lose the lock.
_RECORD_SIZE = 128


class Phase(StrEnum):
    STARTING = "starting"
    FAILING_CHECKS = "failing checks"
    DISCONNECTED = "disconnected"
    ONLINE = "online"


class Run(msgspec.Struct, frozen=True):
    pid: int
    in_background: bool
    phase: Phase


@contextlib.contextmanager
def recorded_run(name: str, *, in_background: bool) -> Iterator[Callable[[Phase], None]]:
    """Record this process as a connector of `name`. Yields a function that updates its phase."""
    _directory().mkdir(mode=0o700, parents=True, exist_ok=True)
    path = _directory() / f"{name}.{secrets.token_hex(6)}.run"
    draft = path.with_suffix(".draft")
    with (
        _background_lock(name) if in_background else contextlib.nullcontext(),
        draft.open("wb") as file,
    ):

        def report(phase: Phase) -> None:
            record = msgspec.json.encode(Run(os.getpid(), in_background, phase))
            os.pwrite(file.fileno(), record.ljust(_RECORD_SIZE), 0)

        fcntl.flock(file, fcntl.LOCK_EX)
        report(Phase.STARTING)
        # Publish the file only once it is locked, or a reader could delete it as stale.
        draft.replace(path)
        try:
            yield report
        finally:
            path.unlink(missing_ok=True)


def runs_of(name: str) -> list[Run]:
    """Return an agent's live runs: at most one, or two while one connector replaces another."""
    return [run for path in _directory().glob(f"{name}.*.run") if (run := _read_if_live(path))]


def forget_runs(name: str) -> None:
    for path in _directory().glob(f"{name}.*"):
        path.unlink(missing_ok=True)


@contextlib.contextmanager
def _background_lock(name: str) -> Iterator[None]:
    """Allow one background connector per agent, because two would disconnect each other."""
    try:
        held = FileLock(_directory() / f"{name}.lock").acquire(timeout=0)
    except Timeout:
        raise CommandError(f"{name} is running already; see `roost list`") from None
    with held:
        yield


def _read_if_live(path: Path) -> Run | None:
    with contextlib.suppress(FileNotFoundError), path.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            record = file.read()
            while (again := os.pread(file.fileno(), _RECORD_SIZE, 0)) != record:
                record = again  # The record changed during the read, so read until it is stable.
            return msgspec.json.decode(record, type=Run)
        path.unlink()
    return None


def _directory() -> Path:
    return home() / "pids"
