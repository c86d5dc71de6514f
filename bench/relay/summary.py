"""Reduces the runs to medians, ratios and verdicts."""

import statistics
from collections import defaultdict
from collections.abc import Sequence

from msgspec import Struct

from bench.relay.jobs import Workload
from bench.relay.runner import Run

_COMPARED = ("cpu_us", "p50_ms", "p99_ms", "calls_per_second", "agent_kib")
_CROSS = "roost-cross-node"
_TARGETS: list[tuple[str, Workload, str, str, float]] = [
    ("CPU per chunk, paced, relative to Nchan", "paced", "roost", "cpu_us_vs_nchan", 1.2),
    ("CPU per chunk, burst, relative to Nchan", "burst", "roost", "cpu_us_vs_nchan", 0.33),
    ("p99 latency, paced, relative to Nchan", "paced", "roost", "p99_ms_vs_nchan", 1.5),
    ("CPU per chunk, paced, two nodes to one", "paced", _CROSS, "cpu_us_vs_one_node", 2.5),
    ("CPU per chunk, burst, two nodes to one", "burst", _CROSS, "cpu_us_vs_one_node", 2.5),
    ("KiB per idle agent", "idle", "roost", "agent_kib", 12),
    ("Agents still offline after the storm", "storm", "roost", "offline", 0),
    ("CPU per chunk, the crowd to paced", "crowd", "roost", "cpu_us_vs_paced", 1.3),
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
    """Ratios are computed within a round, where both runs had the same machine conditions."""
    figures = {(run.round, run.workload, run.server): run.figures for run in runs}
    series: dict[tuple[Workload, str, str], list[float]] = defaultdict(list)
    for run in runs:
        for name, value in run.figures.items():
            series[run.workload, run.server, name].append(value)
            for label, reference in _references(run).items() if name in _COMPARED else ():
                if base := figures.get((run.round, *reference), {}).get(name):
                    series[run.workload, run.server, f"{name}_vs_{label}"].append(value / base)
    results: Results = {}
    for (workload, server, name), values in series.items():
        spread = Spread(statistics.median(values), min(values), max(values), values)
        results.setdefault(workload, {}).setdefault(server, {})[name] = spread
    return results


def _references(run: Run) -> dict[str, tuple[Workload, str]]:
    """The runs that this one is compared with."""
    if run.workload == "crowd":
        return {"paced": ("paced", run.server)}
    one_node = {"one_node": (run.workload, "roost")} if run.server == _CROSS else {}
    return {"nchan": (run.workload, "nchan"), **one_node}


def judge(results: Results) -> list[Target]:
    """Check the targets that apply to these results."""
    return [
        Target(name, limit, spread.median, spread.median <= limit)
        for name, workload, server, figure, limit in _TARGETS
        if (spread := results.get(workload, {}).get(server, {}).get(figure))
    ]
