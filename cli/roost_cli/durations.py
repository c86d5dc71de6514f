"""Lengths of time, as people write them on a command line."""

import math
import re

_SECONDS = {"d": 86_400, "h": 3600, "m": 60, "s": 1}
_NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
_PART = re.compile(rf"({_NUMBER})\s*([a-z]*)\s*")
_EXAMPLES = "Write it like 90, 90s, 10m, 8h, 1d or 1h30m."


def parse_duration(text: str) -> float:
    """Returns the seconds in `90`, `90s`, `10m`, `8h`, `1d` or `1h30m`, or raises `ValueError`."""

    def invalid(cause: str) -> ValueError:
        return ValueError(f"{text!r} is not a duration: {cause}. {_EXAMPLES}")

    rest = text.strip().lower()
    if not rest:
        raise invalid("it is empty")
    if rest.startswith("-"):
        raise invalid("it is negative")
    if re.fullmatch(_NUMBER, rest):
        rest += "s"
    total, previous = 0.0, math.inf
    while rest:
        part = _PART.match(rest)
        if part is None:
            raise invalid(f"expected a number at {rest!r}")
        number, unit = part.groups()
        if not unit:
            raise invalid(f"{number} has no unit")
        if unit not in _SECONDS:
            raise invalid(f"the unit {unit!r} is not d, h, m or s")
        if _SECONDS[unit] >= previous:
            raise invalid("each unit must come once, the largest first")
        previous = _SECONDS[unit]
        total += float(number) * previous
        rest = rest[part.end() :]
    if not math.isfinite(total):
        raise invalid("it is too large")
    return total
