"""The outcome of a soak, as Markdown."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from bench.machine import describe_hardware
from bench.markdown import listed, table
from bench.soak.keys import FIXED_LIFETIMES
from bench.soak.resources import Resources

_MAX_PROBLEMS_SHOWN = 30
_FIGURES: dict[str, Callable[[Resources], list[int]]] = {
    "Memory of each node, KiB": lambda held: held.memory_kib,
    "Tasks of each node": lambda held: held.tasks,
    "File descriptors of each node": lambda held: held.descriptors,
    "Keys, but for those below": lambda held: [len(held.keys.others)],
    "Members of those keys": lambda held: [sum(held.keys.others.values())],
    "Keys with a fixed lifetime": lambda held: [held.keys.expiring.total()],
}


@dataclass(frozen=True)
class Report:
    seconds: int
    done: Counter[str]
    baseline: Resources
    halfway: Resources
    end: Resources
    problems: list[str]


def render(report: Report) -> str:
    moments = report.baseline, report.halfway, report.end
    figures = [
        [name, *(" and ".join(f"{each:,}" for each in read(held)) for held in moments)]
        for name, read in _FIGURES.items()
    ]
    left = [
        [f"`{name}`", meaning, f"{seconds:,}", f"{report.end.keys.expiring[name]:,}"]
        for name, (seconds, meaning) in FIXED_LIFETIMES.items()
    ]
    problems = [f"- {each}" for each in report.problems[:_MAX_PROBLEMS_SHOWN]]
    verdict = f"FAILED, with {len(report.problems)} problems:" if problems else "Clean."
    return "\n\n".join(
        [
            f"Machine: {listed(describe_hardware())}",
            f"{report.done.total():,} activities in {report.seconds} s: "
            + listed(dict(sorted(report.done.items()))),
            table(["", "Baseline", "Halfway, under load", "End"], figures),
            "These keys outlive every setting by design. Each was checked to expire in time.",
            table(["Key", "Holds", "Seconds at most", "Left"], left),
            "\n".join([verdict, *problems]),
        ]
    )
