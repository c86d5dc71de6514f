"""Figures and tables, as the benchmarks print them."""

from collections.abc import Mapping, Sequence
from typing import Any


def listed(facts: Mapping[Any, object]) -> str:
    return ", ".join(f"{name} {value}" for name, value in facts.items())


def number(value: float) -> str:
    decimals = 0 if value >= 100 else 1 if value >= 10 else 2
    return f"{value:,.{decimals}f}"


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
