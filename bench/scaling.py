"""The same requests to a hub with much data, and to one with many times as much."""

import argparse
import asyncio
import logging
import statistics
import tempfile
import time
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import httpx

from bench.machine import describe_hardware
from bench.markdown import listed, number, table

MAX_RATIO = 2


@dataclass(frozen=True)
class Question:
    """A request, and a check on its response that shows that the hub did all the work."""

    http: httpx.AsyncClient
    path: str
    measure: Callable[[Any], int]
    expected: int

    async def milliseconds(self) -> float:
        started = time.perf_counter()
        response = await self.http.get(self.path)
        elapsed = time.perf_counter() - started
        if (found := self.measure(response.raise_for_status().json())) != self.expected:
            raise RuntimeError(f"{self.path} gave {found}, not {self.expected}")
        return elapsed * 1000


Populate = Callable[[Path, int], AbstractAsyncContextManager[dict[str, Question]]]


async def _compare(
    populated: Populate, directory: Path, count: int, factor: int, requests: int
) -> dict[str, list[float]]:
    """For each question, its median time on the small hub and on the large."""
    async with (
        populated(directory / "large", count * factor) as large,
        populated(directory / "small", count) as small,
    ):
        medians = {}
        for name in small:
            pairs = [
                (await small[name].milliseconds(), await large[name].milliseconds())
                for _ in range(requests)
            ]
            medians[name] = [statistics.median(times) for times in zip(*pairs, strict=True)]
        return medians


def main(description: str | None, things: str, populated: Populate, factor: int = 10) -> int:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        f"--{things}", dest="count", type=int, default=10_000, help="on the smaller hub"
    )
    parser.add_argument("--requests", type=int, default=300, help="of each kind, to each hub")
    options = parser.parse_args()
    # Hubs are filled from this process, and their advice on where to keep blobs does not apply.
    logging.getLogger("roost_hub.store.blobs").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as directory:
        medians = asyncio.run(
            _compare(populated, Path(directory), options.count, factor, options.requests)
        )
    header = ["Request", *(f"{options.count * n:,} {things}, ms" for n in (1, factor)), "Ratio"]
    rows = [
        [name, *map(number, (small, large, large / small))]
        for name, (small, large) in medians.items()
    ]
    print(f"Hardware: {listed(describe_hardware())}.\n\n{table(header, rows)}")
    return int(any(large / small > MAX_RATIO for small, large in medians.values()))
