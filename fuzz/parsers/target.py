"""Describes a parser to the fuzzer."""

import itertools
import random
import zlib
from collections.abc import Callable, Iterable
from typing import NamedTuple


class Target(NamedTuple):
    check: Callable[[bytes], None]
    """Parses an input, catches only the documented errors, and asserts the parser's invariants."""
    samples: Callable[[], Iterable[bytes]]
    """Valid inputs to start from."""
    words: tuple[str, ...] = ()
    """Tokens that coverage cannot discover, because C code or a regular expression reads them."""


def cut_up(data: bytes) -> list[bytes]:
    """Split `data` into pieces. The cuts depend only on `data`, so that findings reproduce."""
    chance = random.Random(zlib.crc32(data))
    count = min(len(data), chance.choice([1, 3, 10, 100]))
    cuts = sorted({0, len(data), *chance.sample(range(len(data)), count)})
    return [data[start:end] for start, end in itertools.pairwise(cuts)]
