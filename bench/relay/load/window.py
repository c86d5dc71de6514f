"""The measured interval of a run."""

import asyncio
import time
from collections.abc import Sequence
from typing import Self

import psutil

from bench.relay.jobs import Endpoint, Figures
from bench.usage import read_usage

# A pause at each end, so that a server's background work is counted in the right interval.
SETTLE_SECONDS = 0.15


class Window:
    """The server's usage is read after a pause at each end. Rates leave the pauses out."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint

    async def __aenter__(self) -> Self:
        await asyncio.sleep(SETTLE_SECONDS)
        self._before = read_usage(self._endpoint.pids)
        self._stolen_before = psutil.cpu_times().steal
        self._opened_at, self._own_cpu_before = time.perf_counter(), time.process_time()
        return self

    async def __aexit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if failure:
            return
        self._seconds = time.perf_counter() - self._opened_at
        self._own_cpu = time.process_time() - self._own_cpu_before
        self._stolen = psutil.cpu_times().steal - self._stolen_before
        await asyncio.sleep(SETTLE_SECONDS)
        self._after = read_usage(self._endpoint.pids)

    def figures(self, unit: str, latencies: Sequence[float]) -> Figures:
        """The cost of a chunk or a call, given the latency of each one in the window."""
        count, ordered = len(latencies), sorted(latencies)
        spent = self._after.since(self._before)
        figures = {
            f"{unit}s": count,
            f"{unit}s_per_second": count / self._seconds,
            "cpu_us": spent.cpu_seconds / count * 1e6,
            "p50_ms": ordered[count // 2] * 1e3,
            "p99_ms": ordered[count * 99 // 100] * 1e3,
            "memory_mib": self._after.memory_kib / 1024,
            "generator_busy_percent": self._own_cpu / self._seconds * 100,
            # Time in which a virtual machine's host ran something else. It inflates latency.
            "stolen_percent": self._stolen / self._seconds / (psutil.cpu_count() or 1) * 100,
        }
        if self._endpoint.dialect == "roost":
            figures["store_cpu_us"] = spent.store_cpu_seconds / count * 1e6
        return figures
