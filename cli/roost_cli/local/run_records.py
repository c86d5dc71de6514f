"""Records of the connectors and supervisors that run on this machine, and of each one's phase.

Each process holds a lock on its own file for as long as it lives. A recorded pid is trusted only
while that lock is held, so a stale pid is never sent a signal.
"""

import contextlib
import fcntl
import os
from collections.abc import Callable, Iterator
from pathlib import Path

import msgspec
from filelock import FileLock, Timeout

from roost.config import home
from roost_cli.local.lifecycle import RECORD_SIZE, Phase, published_record
from roost_cli.terminal import CommandError


class Run(msgspec.Struct, frozen=True):
    pid: int
    in_background: bool
    phase: Phase
    drain_timeout: float = 0
    """For how many seconds it drains when it is stopped. This is 0 unless it is a replica."""


@contextlib.contextmanager
def recorded_run(
    name: str, *, in_background: bool, drain_timeout: float
) -> Iterator[Callable[[Phase], None]]:
    """Record this process as a connector of `name`. Yields a function that updates its phase."""
    records_directory().mkdir(mode=0o700, parents=True, exist_ok=True)
    with (
        _background_lock(name) if in_background else contextlib.nullcontext(),
        published_record(
            records_directory(),
            name,
            "run",
            in_background=in_background,
            drain_timeout=drain_timeout,
        ) as report,
    ):
        yield report


def runs_of(name: str) -> list[Run]:
    """Return an agent's live runs. It has several if they are replicas, or one replaces another."""
    return _live_records(f"{name}.*.run")


def supervisors_of(name: str) -> list[Run]:
    """Return the record of an agent's supervisor, if it has one."""
    return _live_records(f"{name}.*.supervisor")


def forget_runs(name: str) -> None:
    for path in records_directory().glob(f"{name}.*"):
        path.unlink(missing_ok=True)


@contextlib.contextmanager
def _background_lock(name: str) -> Iterator[None]:
    """Allow one background connector per agent. Further replicas run in the foreground."""
    try:
        held = FileLock(records_directory() / f"{name}.lock").acquire(timeout=0)
    except Timeout:
        raise CommandError(f"{name} is running already; see `roost list`") from None
    with held:
        yield


def _live_records(pattern: str) -> list[Run]:
    return [run for path in records_directory().glob(pattern) if (run := _read_if_live(path))]


def _read_if_live(path: Path) -> Run | None:
    with contextlib.suppress(FileNotFoundError), path.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            record = file.read()
            while (again := os.pread(file.fileno(), RECORD_SIZE, 0)) != record:
                record = again  # The record changed during the read, so read until it is stable.
            return msgspec.json.decode(record, type=Run)
        path.unlink()
    return None


def records_directory() -> Path:
    return home() / "pids"
