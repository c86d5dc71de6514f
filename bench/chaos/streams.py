"""What the agents say: numbered streams that depend only on the seed and the call's number."""

import random
from dataclasses import dataclass, field
from typing import NamedTuple

from roost_protocol.frames import QuestionKind

# One to four bytes in UTF-8, and whatever JSON or SSE must escape or might take for a line end.
_ALPHABETS = (
    'abcdefghij  \n\r\t"\\:éßж中文한\u0301\x85\u2028\ufeff🐦🪺',
    "abcdefghijklmnopqrstuvwxyz    \n",  # The hub has a separate path for ASCII.
)
_MOTIF_LENGTH = 61
_QUESTION_KINDS: tuple[QuestionKind, ...] = ("input", "approval")
_WEIGHTS_OF_QUESTION_COUNTS = (85, 10, 5)


class _Shape(NamedTuple):
    weight: int
    chunks: tuple[int, int]
    characters: tuple[int, int]
    pause: tuple[float, float]
    chunks_per_pause: int = 1


_SHAPES = {
    "brief": _Shape(15, chunks=(0, 4), characters=(0, 40), pause=(0, 0.01)),
    "tokens": _Shape(60, chunks=(20, 150), characters=(1, 12), pause=(0.01, 0.06)),
    "slow": _Shape(12, chunks=(2, 6), characters=(20, 400), pause=(0.2, 1.5)),
    "bursts": _Shape(10, (300, 1500), characters=(1, 60), pause=(0.1, 0.4), chunks_per_pause=150),
    # Often more than an agent may leave unacknowledged, or a hub will buffer for a reader.
    "bulk": _Shape(3, (30, 80), characters=(2_000, 40_000), pause=(0.1, 0.5), chunks_per_pause=20),
}


@dataclass(frozen=True)
class Stream:
    chunks: list[str]
    """No two are alike, in this stream or any other."""
    pauses: list[float]
    """The seconds to wait before each chunk."""
    questions: dict[int, QuestionKind] = field(default_factory=dict)
    """What the agent asks before a chunk, by that chunk's index."""


def make_stream(seed: int, call_number: int) -> Stream:
    rng = random.Random(f"stream {seed} {call_number}")
    shapes = list(_SHAPES.values())
    [shape] = rng.choices(shapes, [each.weight for each in shapes])
    chunks, pauses = [], []
    for index in range(rng.randint(*shape.chunks)):
        chunks.append(f"{call_number}.{index}|{_text(rng, rng.randint(*shape.characters))}")
        pauses.append(0 if index % shape.chunks_per_pause else rng.uniform(*shape.pause))
    [count] = rng.choices(range(len(_WEIGHTS_OF_QUESTION_COUNTS)), _WEIGHTS_OF_QUESTION_COUNTS)
    places = rng.sample(range(len(chunks)), min(count, len(chunks)))
    return Stream(chunks, pauses, {index: rng.choice(_QUESTION_KINDS) for index in places})


def _text(rng: random.Random, length: int) -> str:
    motif = "".join(rng.choices(rng.choice(_ALPHABETS), k=min(length, _MOTIF_LENGTH)))
    return (motif * (length // _MOTIF_LENGTH + 1))[:length]
