"""Compares the cost of dispatch from a short and a long queue, and counts each replica's calls."""

import argparse
import asyncio
import sys
import tempfile
from pathlib import Path

from bench.machine import describe_hardware
from bench.markdown import listed, number, table
from bench.queue.dispatch import CALLS_PER_ACCOUNT, compare_depths
from bench.queue.spread import REPLICAS, count_shares
from bench.runs import up_to

MAX_COST_RATIO = 2
MAX_PERCENT_FROM_EVEN = 20

_CALLS_AT_ONCE = (1, 32)


async def _dispatch_meets_target(directory: Path, options: argparse.Namespace) -> bool:
    depths = options.small, options.large
    rows, ratios = [], []
    for name, many in ("One account", False), (f"An account per {CALLS_PER_ACCOUNT} calls", True):
        costs = await compare_depths(directory / str(many), depths, options.rounds, many=many)
        for part, figures in costs.items():
            rows.append([name, part, *map(number, figures)])
            ratios.append(figures.ratio)
    header = ["Callers", "CPU per call of", *(f"{n:,} queued, µs" for n in depths), "Ratio"]
    print(f"\n{table(header, rows)}")
    return max(ratios) <= MAX_COST_RATIO


async def _spread_meets_target(directory: Path, calls: int) -> bool:
    even = calls / REPLICAS
    rows, worst = [], []
    for at_once, shares in (await count_shares(directory, calls, _CALLS_AT_ONCE)).items():
        worst.append(max(abs(share - even) for share in shares) / even * 100)
        rows.append([str(at_once), ", ".join(map(str, shares)), f"{worst[-1]:.1f}"])
    print("\n" + table(["Calls at once", "Calls of each replica", "Furthest from even, %"], rows))
    return max(worst) <= MAX_PERCENT_FROM_EVEN


async def _measure(directory: Path, options: argparse.Namespace) -> bool:
    print(f"Hardware: {listed(describe_hardware())}.")
    cheap = await _dispatch_meets_target(directory / "dispatch", options)
    return await _spread_meets_target(directory / "spread", options.calls) and cheap


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.queue", description=__doc__)
    for flag, most, default, meaning in (
        ("--small", 100_000, 100, "calls in the short queue"),
        ("--large", 100_000, 10_000, "calls in the long queue"),
        ("--rounds", 1000, 50, "of dispatch from each queue"),
        ("--calls", 100_000, 1000, "for the replicas to share"),
    ):
        meaning += " (default: %(default)s)"
        parser.add_argument(flag, type=up_to(most), default=default, metavar="N", help=meaning)
    options = parser.parse_args()
    if min(options.small, options.large) < CALLS_PER_ACCOUNT:
        parser.error(f"a queue needs at least {CALLS_PER_ACCOUNT} calls")
    with tempfile.TemporaryDirectory() as directory:
        return 0 if asyncio.run(_measure(Path(directory), options)) else 1


if __name__ == "__main__":
    sys.exit(main())
