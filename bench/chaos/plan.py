"""Which faults come when. Depends only on the seed."""

import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum

# Shortened from the defaults, so that a freeze of a few seconds outlasts them.
HEARTBEAT_INTERVAL = 1  # The SDK gives a socket up after 2.5 of these.
CALLER_SILENCE = 3
HUB_PING_INTERVAL = 2
HUB_AGENT_SILENCE = 5


class Kind(StrEnum):
    AGENT_CUT = "agent-cut"
    AGENT_TEAR = "agent-tear"
    AGENT_STALL = "agent-stall"
    AGENT_FREEZE = "agent-freeze"
    CALLER_CUT = "caller-cut"
    CALLER_TEAR = "caller-tear"
    CALLER_STALL = "caller-stall"
    CALLER_FREEZE = "caller-freeze"
    REPLICA_DRAIN = "replica-drain"
    NODE_KILL = "node-kill"
    NODE_TERM = "node-term"
    STORE_KILL = "store-kill"
    CLOCK_STEP = "clock-step"


_GAP_SECONDS = (0, 2)
_SECONDS = {
    Kind.AGENT_STALL: (0.2, 1.2),
    Kind.AGENT_FREEZE: (3.5, 7),
    Kind.CALLER_STALL: (0.2, 1.2),
    Kind.CALLER_FREEZE: (3.5, 7),
    Kind.REPLICA_DRAIN: (0, 2),
    Kind.NODE_KILL: (0, 2),
    Kind.NODE_TERM: (0, 2),
    Kind.STORE_KILL: (0, 3),
    Kind.CLOCK_STEP: (1, 4),
}


@dataclass(frozen=True)
class Fault:
    kind: Kind
    gap: float
    """The seconds since the last fault began. That one may still be going on."""
    seconds: float
    """How long a connection is held up, a process stays down, or the clock is wrong."""
    seed: int
    """For choosing among the targets that have calls in flight at that moment."""


def plan_faults(seed: int, kinds: Sequence[Kind]) -> Iterator[Fault]:
    """Endless rounds, each with every kind once in a new order."""
    rng = random.Random(f"faults {seed}")
    while True:
        for kind in rng.sample(kinds, len(kinds)):
            seconds = rng.uniform(*_SECONDS.get(kind, (0, 0)))
            yield Fault(kind, rng.uniform(*_GAP_SECONDS), seconds, rng.getrandbits(32))
