"""The file in which connectors agree on which requests run and which wait.

Each connector is a member of the queue and has a wake-up pipe. While holding a lock, a member
writes all of its entries rather than only the changes, so a lost or damaged file repairs itself. It
also drops the entries of dead members, admits its own entries that have reached the front, and
wakes the other members whose entries have.
"""

import math
import secrets
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import msgspec
from filelock import FileLock

from roost.config import QueueLimits, home
from roost_adapters.wakeup_pipe import WakeupPipe, has_reader, wake

_LOCK_TIMEOUT = 1
_LOCK_POLL = 0.001


class QueueEntry(msgspec.Struct, frozen=True, array_like=True, gc=False):
    member: str
    number: int
    since: float
    """When the request arrived, by the monotonic clock, which all processes share.

    It is infinite for a request that takes back its slot, which therefore is never overdue.
    """

    @property
    def is_returning(self) -> bool:
        return self.since == math.inf

    def is_overdue(self, limits: QueueLimits, now: float) -> bool:
        return now - self.since >= limits.queue_wait_timeout_ms / 1000


class _QueueState(msgspec.Struct):
    active: list[QueueEntry] = []
    waiting: list[QueueEntry] = []


@dataclass(frozen=True)
class Admission:
    admitted: Sequence[QueueEntry] = ()
    rejected: Sequence[QueueEntry] = ()


@dataclass
class Load:
    active: int = 0
    waiting: int = 0


class QueueFile:
    """One member's access to the file. Its methods block, and must not run concurrently."""

    def __init__(self, agent_name: str) -> None:
        self.member = f"{agent_name}.{secrets.token_hex(6)}"
        self.wakeup_pipe: WakeupPipe | None = None
        self._directory = _queue_directory()
        self._lock = FileLock(self._directory / "ledger.lock", timeout=_LOCK_TIMEOUT)

    def sync(
        self, active: list[QueueEntry], waiting: list[QueueEntry], limits: QueueLimits
    ) -> Admission:
        """Record this member's entries, and return which of them were admitted or rejected.

        Raises TimeoutError if another member holds the lock for too long.
        """
        self._directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        with self._lock.acquire(poll_interval=_LOCK_POLL):
            self._ensure_wakeup_pipe()
            before = _read_state(self._directory)
            others = _live_members(self._directory, before) - {self.member}
            running = [each for each in before.active if each.member in others] + active
            free_slots = max(0, limits.max_active_requests - len(running))
            queued, rejected = _merge_waiting(before.waiting, others, waiting, free_slots, limits)
            admitted = [each for each in queued[:free_slots] if each.member == self.member]
            next_up = [each for each in queued[:free_slots] if each.member != self.member]
            after = _QueueState(running + admitted, next_up + queued[free_slots:])
            if after != before:
                self._write(after)
        for member in {each.member for each in next_up}:
            wake(_wakeup_pipe_path(self._directory, member))
        return Admission(admitted, rejected)

    def close(self) -> None:
        if self.wakeup_pipe:
            self.wakeup_pipe.close()
            self.wakeup_pipe = None

    def _ensure_wakeup_pipe(self) -> None:
        if self.wakeup_pipe and self.wakeup_pipe.path.exists():
            return
        self.close()
        for path in self._directory.glob("*.bell"):
            if not has_reader(path):
                path.unlink(missing_ok=True)
        self.wakeup_pipe = WakeupPipe(_wakeup_pipe_path(self._directory, self.member))

    def _write(self, state: _QueueState) -> None:
        # No fsync is needed: the processes that the file describes do not survive a power cut.
        temporary = self._directory / "ledger.draft"
        temporary.write_bytes(msgspec.msgpack.encode(state))
        temporary.replace(self._directory / "ledger")


def read_loads() -> defaultdict[str, Load]:
    """Return each agent's load by its local name. This takes no lock, so it delays nobody."""
    directory = _queue_directory()
    state = _read_state(directory)
    loads: defaultdict[str, Load] = defaultdict(Load)
    live = {each: loads[each.rpartition(".")[0]] for each in _live_members(directory, state)}
    for entry in state.active:
        live.get(entry.member, Load()).active += 1
    for entry in state.waiting:
        live.get(entry.member, Load()).waiting += 1
    return loads


def _merge_waiting(
    recorded: list[QueueEntry],
    others: set[str],
    own: list[QueueEntry],
    free_slots: int,
    limits: QueueLimits,
) -> tuple[list[QueueEntry], list[QueueEntry]]:
    """Return all waiting entries in order, and the new entries that do not fit in the queue."""
    now, still_waiting, known = time.monotonic(), set(own), set(recorded)
    # A suspended member cannot withdraw its overdue entries, so the other members drop them.
    queued = [
        each
        for each in recorded
        if (not each.is_overdue(limits, now) if each.member in others else each in still_waiting)
    ]
    # A request that has already begun is never rejected, and goes before those that have not.
    queued += [each for each in own if each.is_returning and each not in known]
    queued.sort(key=lambda each: not each.is_returning)
    arrivals = [each for each in own if not each.is_returning and each not in known]
    capacity = max(0, free_slots + limits.queue_max_length - len(queued))
    return queued + arrivals[:capacity], arrivals[capacity:]


def _read_state(directory: Path) -> _QueueState:
    try:
        return msgspec.msgpack.decode((directory / "ledger").read_bytes(), type=_QueueState)
    except (FileNotFoundError, msgspec.DecodeError, UnicodeDecodeError):
        return _QueueState()


def _live_members(directory: Path, state: _QueueState) -> set[str]:
    members = {each.member for each in state.active + state.waiting}
    return {each for each in members if has_reader(_wakeup_pipe_path(directory, each))}


def _wakeup_pipe_path(directory: Path, member: str) -> Path:
    return directory / f"{member}.bell"


def _queue_directory() -> Path:
    return home() / "queue"
