"""The result of fuzzing one target."""

from typing import NamedTuple


class Outcome(NamedTuple):
    summary: str
    is_clean: bool
