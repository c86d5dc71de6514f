"""Both ends' accounts of every call."""

from dataclasses import dataclass, field

from bench.chaos.comparison import Damage, compare
from bench.chaos.streams import Stream


@dataclass
class CallRecord:
    number: int
    agent: int
    caller: int
    runs: int = 0
    """How often an agent's handler was started for it."""
    produced: int = 0
    received: int = 0
    completed: bool = False
    error_code: str | None = None
    longest_wait: float = 0
    damage: Damage = field(default_factory=Damage)

    @property
    def ended(self) -> bool:
        return self.completed or self.error_code is not None

    @property
    def in_flight(self) -> bool:
        """The agent has begun its reply, and the caller has not seen the end."""
        return self.runs > 0 and not self.ended

    def settle(self, stream: Stream, received: list[str]) -> None:
        """Compare the two ends, once the caller will get no more."""
        # A caller that was told "done" is owed the whole stream, even if the agent was cut short.
        owed = stream.chunks if self.completed else stream.chunks[: self.produced]
        self.received = len(received)
        self.damage = compare(owed, received)
