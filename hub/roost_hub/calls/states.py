"""What may happen to a call.

Theory of operation
-------------------

A call is one record in its agent's slot of the store, and only Lua scripts change it, so each
transition is atomic whichever node asks for it.

Every call is `queued` when it is stored. If an instance has room and no other call is waiting, the
same script dispatches it, and nobody sees that state. Otherwise the node of an instance takes it
from the queue when there is room. Dispatch happens once and nothing leads back to `queued`, which
is why no call runs twice: when an instance is lost, its calls fail rather than move.

A dispatched call is `input_required` while it has any open question, and `running` otherwise. The
agent may go on writing, and may finish, in either state.

Many parties can offer an ending: the agent, the caller, a deadline, the reaper. The first to reach
the store wins. The three final states have no transitions, so every later offer changes nothing.

    queued -> running <-> input_required
       |         |              |
       +---------+--------------+--> completed | failed | cancelled

This module does no I/O. The scripts follow the table, and a property test holds them to it.
"""

import enum
from typing import Literal

State = Literal["queued", "running", "input_required", "completed", "failed", "cancelled"]


class Trigger(enum.Enum):
    DISPATCH = enum.auto()
    ASK = enum.auto()
    """A question is opened."""
    ANSWER_ONE = enum.auto()
    """A question is answered or times out, and others stay open."""
    ANSWER_LAST = enum.auto()
    COMPLETE = enum.auto()
    FAIL = enum.auto()
    CANCEL = enum.auto()


TRANSITIONS: dict[State, dict[Trigger, State]] = {
    "queued": {
        Trigger.DISPATCH: "running",
        Trigger.FAIL: "failed",
        Trigger.CANCEL: "cancelled",
    },
    "running": {
        Trigger.ASK: "input_required",
        Trigger.COMPLETE: "completed",
        Trigger.FAIL: "failed",
        Trigger.CANCEL: "cancelled",
    },
    "input_required": {
        Trigger.ASK: "input_required",
        Trigger.ANSWER_ONE: "input_required",
        Trigger.ANSWER_LAST: "running",
        Trigger.COMPLETE: "completed",
        Trigger.FAIL: "failed",
        Trigger.CANCEL: "cancelled",
    },
    "completed": {},
    "failed": {},
    "cancelled": {},
}


def after(state: State, trigger: Trigger) -> State:
    """The next state. A trigger that does not apply leaves the call as it is."""
    return TRANSITIONS[state].get(trigger, state)


def is_final(state: State) -> bool:
    return not TRANSITIONS[state]


def status_of(state: State) -> Literal["running", "completed", "failed"]:
    """The coarser `status` of a task, which is all that release 0.1 knows."""
    if not is_final(state):
        return "running"
    return "completed" if state == "completed" else "failed"
