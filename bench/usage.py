"""The CPU time and memory of a server's processes, as Linux accounts for them."""

import contextlib
import ctypes
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import psutil

_STORE_PROGRAMS = ("valkey", "redis")
# Mapped files are left out: their share depends on what else runs on the machine.
_DATA_FIELDS = ("Pss_Anon:", "Pss_Shmem:")
_libc = ctypes.CDLL(None)


@dataclass(frozen=True)
class Usage:
    cpu_seconds: float = 0
    memory_kib: int = 0
    store_cpu_seconds: float = 0
    store_memory_kib: int = 0
    """The store's figures are a part of the totals, not an addition to them."""

    def since(self, earlier: "Usage") -> "Usage":
        return Usage(
            self.cpu_seconds - earlier.cpu_seconds,
            self.memory_kib - earlier.memory_kib,
            self.store_cpu_seconds - earlier.store_cpu_seconds,
            self.store_memory_kib - earlier.store_memory_kib,
        )


def read_usage(pids: Iterable[int]) -> Usage:
    """The totals so far of these processes and their descendants."""
    roots = [psutil.Process(pid) for pid in pids]
    descendants = [child for root in roots for child in root.children(recursive=True)]
    cpu = store_cpu = 0.0
    memory = store_memory = 0
    for process in roots + descendants:
        # A short-lived child, such as the store's log rewriter, may be gone by now.
        with contextlib.suppress(psutil.NoSuchProcess, ProcessLookupError, FileNotFoundError):
            seconds, kib = _cpu_seconds(process), _memory_kib(process)
            cpu += seconds
            memory += kib
            if process.name().startswith(_STORE_PROGRAMS):
                store_cpu += seconds
                store_memory += kib
    return Usage(cpu, memory, store_cpu, store_memory)


def _cpu_seconds(process: psutil.Process) -> float:
    # The process's CPU clock counts nanoseconds like schedstat, but keeps threads that have ended.
    clock = ctypes.c_int()
    if _libc.clock_getcpuclockid(process.pid, ctypes.byref(clock)):
        raise psutil.NoSuchProcess(process.pid)
    own = time.clock_gettime(clock.value)
    times = process.cpu_times()
    return own + times.children_user + times.children_system


def _memory_kib(process: psutil.Process) -> int:
    lines = Path(f"/proc/{process.pid}/smaps_rollup").read_text().splitlines()
    return sum(int(line.split()[1]) for line in lines if line.startswith(_DATA_FIELDS))
