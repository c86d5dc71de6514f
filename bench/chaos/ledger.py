"""Both ends' accounts of every call."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from bench.chaos.comparison import Damage, compare
from bench.chaos.streams import Stream


@dataclass
class QuestionRecord:
    acknowledged: list[str] = field(default_factory=list)
    """The racing answers that the hub accepted."""
    delivered: list[str | None] = field(default_factory=list)
    """What the agent's handler was given."""
    shown: int = 0
    """How often the caller's stream had the question."""
    announced: list[str | None] = field(default_factory=list)
    """The answers that the caller's stream reported."""


@dataclass
class CallRecord:
    number: int
    agent: int
    caller: int
    queued: bool = False
    """Whether it is an async call with `queue_for`."""
    waited: bool = False
    """Whether the hub said that it was in the queue."""
    runs: int = 0
    """How often an agent's handler was started for it."""
    start_order: int = 0
    """Its place, from 1, among all the handlers that were started."""
    over_max_calls: bool = False
    """Whether it was sent to a replica that had no room."""
    produced: int = 0
    received: int = 0
    completed: bool = False
    error_code: str | None = None
    longest_wait: float = 0
    damage: Damage = field(default_factory=Damage)
    is_archive_whole: bool | None = None
    """Whether its stream was the same when read again after the run. None if it was not read."""
    questions: dict[str, QuestionRecord] = field(default_factory=dict)
    """By prompt."""

    @property
    def ended(self) -> bool:
        return self.completed or self.error_code is not None

    @property
    def in_flight(self) -> bool:
        """The agent has begun its reply, and the caller has not seen the end."""
        return self.runs > 0 and not self.ended

    def question(self, prompt: str) -> QuestionRecord:
        return self.questions.setdefault(prompt, QuestionRecord())

    @property
    def question_defects(self) -> dict[str, int]:
        asked = self.questions.values()
        # A call that was cut short is a defect already, and owes its questions nothing more.
        owed = asked if self.completed else ()
        return {
            "questions won twice": sum(len(each.acknowledged) > 1 for each in asked),
            "answers lost or changed": sum(
                not each.delivered or each.delivered != each.acknowledged[:1] for each in owed
            ),
            "questions misreported": sum(
                each.shown != 1 or each.announced != each.acknowledged[:1] for each in owed
            ),
        }

    def settle(self, stream: Stream, received: list[str]) -> None:
        """Compare the two ends, once the caller will get no more."""
        # A caller that was told "done" is owed the whole stream, even if the agent was cut short.
        owed = stream.chunks if self.completed else stream.chunks[: self.produced]
        self.received = len(received)
        self.damage = compare(owed, received)


def started_out_of_order(calls: Iterable[CallRecord]) -> list[CallRecord]:
    """The queued calls that started before an earlier one of their caller. Pass them as made."""
    latest: dict[int, int] = {}
    early = []
    for call in calls:
        if call.queued and call.runs:
            if call.start_order < latest.get(call.caller, 0):
                early.append(call)
            else:
                latest[call.caller] = call.start_order
    return early
