"""Turns the counts that programs print into the usage of one call.

`input_tokens` includes `cached_tokens`, and `output_tokens` includes reasoning, for every program.
"""

import contextlib
from typing import Any

import msgspec

from roost import Usage

_COUNTS = ("input_tokens", "output_tokens", "cached_tokens", "cost_usd")


def updated(usage: Usage, **fields: object) -> Usage:
    """Set those fields whose values are valid. A program's odd output must not fail its reply."""
    for name, value in fields.items():
        with contextlib.suppress(msgspec.ValidationError, UnicodeError):
            if value is not None:
                usage = msgspec.convert(msgspec.to_builtins(usage) | {name: value}, Usage)
    return usage


def sum_of(counts: object, *names: str) -> int | None:
    """Add up those of a JSON object's fields that are whole numbers. None if there are none."""
    values = [counts.get(name) for name in names] if isinstance(counts, dict) else []
    numbers = [each for each in values if type(each) is int]
    return sum(numbers) if numbers else None


def with_increase(usage: Usage, totals: Usage, before: Usage) -> Usage:
    """Fill in by how much a conversation's totals have grown. One that fell was counted anew."""
    increases: dict[str, Any] = {}
    for name in _COUNTS:
        if (now := getattr(totals, name)) is not None:
            earlier = getattr(before, name) or 0
            increases[name] = round(now - earlier, 9) if now >= earlier else now
    return updated(usage, **increases)
