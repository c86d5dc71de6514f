"""What a caller received, against what it should have."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Damage:
    lost: int = 0
    repeated: int = 0
    reordered: int = 0
    """Chunks that first arrived after a later one."""
    corrupted: int = 0
    """Chunks that the agent never produced for this call."""


def compare(produced: Sequence[str], received: Sequence[str]) -> Damage:
    """The chunks in `produced` must all differ."""
    positions = {chunk: position for position, chunk in enumerate(produced)}
    seen: set[int] = set()
    furthest = -1
    repeated = reordered = corrupted = 0
    for chunk in received:
        position = positions.get(chunk)
        if position is None:
            corrupted += 1
        elif position in seen:
            repeated += 1
        else:
            seen.add(position)
            reordered += position < furthest
            furthest = max(furthest, position)
    return Damage(len(produced) - len(seen), repeated, reordered, corrupted)
