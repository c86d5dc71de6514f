"""From runs to medians, ratios and verdicts."""

import statistics
from collections import defaultdict
from collections.abc import Sequence

from msgspec import Struct

from bench.relay.jobs import Workload
from bench.relay.runner import Run

_REFERENCE = "nchan"
_COMPARED = ("cpu_us", "p50_ms", "p99_ms", "calls_per_second", "agent_kib")
_TARGETS: list[tuple[str, Workload, str, float]] = [
    ("Paced: CPU per chunk, relative to Nchan", "paced", "cpu_us_vs_nchan", 1.5),
    ("Burst: CPU per chunk, relative to Nchan", "burst", "cpu_us_vs_nchan", 0.6),
    ("Idle: KiB per agent", "idle", "agent_kib", 16),
]


class Spread(Struct, frozen=True):
    median: float
    lowest: float
    highest: float
    values: list[float]


class Target(Struct, frozen=True):
    name: str
    limit: float
    measured: float
    met: bool


Results = dict[Workload, dict[str, dict[str, Spread]]]
"""By workload, then server, then figure."""


def summarize(runs: Sequence[Run]) -> Results:
    """A ratio is taken within each round, where both servers met the same machine."""
    references = {(run.workload, run.round): run for run in runs if run.server == _REFERENCE}
    series: dict[tuple[Workload, str, str], list[float]] = defaultdict(list)
    for run in runs:
        reference = references.get((run.workload, run.round))
        for name, value in run.figures.items():
            series[run.workload, run.server, name].append(value)
            if name in _COMPARED and reference and reference.figures[name] > 0:
                ratio = value / reference.figures[name]
                series[run.workload, run.server, f"{name}_vs_nchan"].append(ratio)
    results: Results = {}
    for (workload, server, name), values in series.items():
        spread = Spread(statistics.median(values), min(values), max(values), values)
        results.setdefault(workload, {}).setdefault(server, {})[name] = spread
    return results


def judge(results: Results) -> list[Target]:
    """The targets that these results bear on. They are for one node."""
    return [
        Target(name, limit, spread.median, spread.median <= limit)
        for name, workload, figure, limit in _TARGETS
        if (spread := results.get(workload, {}).get("roost", {}).get(figure))
    ]
