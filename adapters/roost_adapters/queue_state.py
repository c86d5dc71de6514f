"""The file in which connectors agree on whose requests run and whose wait.

Each connector is a member, with a doorbell. Under a lock it states all the tickets that it has, not
what has changed, so a ledger that was lost or damaged mends itself. It drops the tickets of dead
members, admits those of its own whose turn has come, and rings the members whose turn it also is.
"""

import secrets
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import msgspec
from filelock import FileLock

from roost.config import QueueLimits, home
from roost_adapters.wakeup_pipe import Doorbell, is_attended, ring

_LOCK_TIMEOUT = 1
_LOCK_POLL = 0.001


class Ticket(msgspec.Struct, frozen=True, array_like=True, gc=False):
    member: str
    number: int
    since: float
    """By the monotonic clock, which all processes share."""

    def is_overdue(self, limits: QueueLimits, now: float) -> bool:
        return now - self.since >= limits.queue_wait_timeout_ms / 1000


class _Line(msgspec.Struct):
    active: list[Ticket] = []
    waiting: list[Ticket] = []


@dataclass(frozen=True)
class Verdict:
    admitted: Sequence[Ticket] = ()
    turned_away: Sequence[Ticket] = ()


@dataclass
class Load:
    active: int = 0
    waiting: int = 0


class Ledger:
    """One member's access. Its methods block, and must not run at the same time."""

    def __init__(self, agent_name: str) -> None:
        self.member = f"{agent_name}.{secrets.token_hex(6)}"
        self.doorbell: Doorbell | None = None
        self._directory = _queue_directory()
        self._lock = FileLock(self._directory / "ledger.lock", timeout=_LOCK_TIMEOUT)

    def settle(self, active: list[Ticket], waiting: list[Ticket], limits: QueueLimits) -> Verdict:
        """Record this member's tickets. Raises TimeoutError while another member keeps the lock."""
        self._directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        with self._lock.acquire(poll_interval=_LOCK_POLL):
            self._hang_doorbell()
            before = _read_line(self._directory)
            others = _living_members(self._directory, before) - {self.member}
            running = [each for each in before.active if each.member in others] + active
            room = max(0, limits.max_active_requests - len(running))
            queued, turned_away = _line_up(before.waiting, others, waiting, room, limits)
            admitted = [each for each in queued[:room] if each.member == self.member]
            next_up = [each for each in queued[:room] if each.member != self.member]
            after = _Line(running + admitted, next_up + queued[room:])
            if after != before:
                self._write(after)
        for member in {each.member for each in next_up}:
            ring(_doorbell_of(self._directory, member))
        return Verdict(admitted, turned_away)

    def close(self) -> None:
        if self.doorbell:
            self.doorbell.close()
            self.doorbell = None

    def _hang_doorbell(self) -> None:
        if self.doorbell and self.doorbell.path.exists():
            return
        self.close()
        for path in self._directory.glob("*.bell"):
            if not is_attended(path):
                path.unlink(missing_ok=True)
        self.doorbell = Doorbell(_doorbell_of(self._directory, self.member))

    def _write(self, line: _Line) -> None:
        # Not synced: after a power cut there is nobody left whom it describes.
        draft = self._directory / "ledger.draft"
        draft.write_bytes(msgspec.msgpack.encode(line))
        draft.replace(self._directory / "ledger")


def read_loads() -> defaultdict[str, Load]:
    """By the agents' local names. It takes no lock, so looking never holds anybody up."""
    directory = _queue_directory()
    line = _read_line(directory)
    loads: defaultdict[str, Load] = defaultdict(Load)
    living = {each: loads[each.rpartition(".")[0]] for each in _living_members(directory, line)}
    for ticket in line.active:
        living.get(ticket.member, Load()).active += 1
    for ticket in line.waiting:
        living.get(ticket.member, Load()).waiting += 1
    return loads


def _line_up(
    recorded: list[Ticket], others: set[str], own: list[Ticket], room: int, limits: QueueLimits
) -> tuple[list[Ticket], list[Ticket]]:
    """Everybody who waits, in order, and the newcomers for whom there is no place."""
    now, still_here, known = time.monotonic(), set(own), set(recorded)
    # A suspended member cannot withdraw its overdue tickets, so the others do.
    queued = [
        each
        for each in recorded
        if (not each.is_overdue(limits, now) if each.member in others else each in still_here)
    ]
    newcomers = [each for each in own if each not in known]
    places = max(0, room + limits.queue_max_length - len(queued))
    return queued + newcomers[:places], newcomers[places:]


def _read_line(directory: Path) -> _Line:
    try:
        return msgspec.msgpack.decode((directory / "ledger").read_bytes(), type=_Line)
    except (FileNotFoundError, msgspec.DecodeError, UnicodeDecodeError):
        return _Line()


def _living_members(directory: Path, line: _Line) -> set[str]:
    members = {each.member for each in line.active + line.waiting}
    return {each for each in members if is_attended(_doorbell_of(directory, each))}


def _doorbell_of(directory: Path, member: str) -> Path:
    return directory / f"{member}.bell"


def _queue_directory() -> Path:
    return home() / "queue"
