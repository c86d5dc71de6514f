"""What a call may wait for, and which of that time counts towards `--timeout`."""

import asyncio
from dataclasses import dataclass
from typing import Self

from roost_cli.calls.delegation import current_delegation
from roost_cli.calls.prompts import can_prompt
from roost_cli.durations import parse_duration
from roost_cli.terminal import CommandError
from roost_protocol.calls import MAX_QUEUE_FOR

_DEFAULT_TIMEOUT = 300


@dataclass(frozen=True)
class Waiting:
    queue_for: float
    interactive: bool
    timeout: float | None

    @classmethod
    def from_flags(
        cls,
        queue: str | None,
        interactive: bool | None,
        timeout: float | None,
        *,
        detach: bool = False,
    ) -> Self:
        if current_delegation().agent_id:
            if interactive:
                raise CommandError("A call that an agent makes cannot be --interactive")
            interactive = False
        elif interactive is None:
            interactive = detach or can_prompt()
        return cls(0 if queue is None else _queue_seconds(queue), interactive, timeout)


def _queue_seconds(text: str) -> float:
    try:
        seconds = parse_duration(text)
    except ValueError as error:
        raise CommandError(f"--queue: {error}") from None
    if seconds > MAX_QUEUE_FOR:
        raise CommandError(f"--queue can be at most {MAX_QUEUE_FOR // 86_400}d, not {text}")
    return seconds


class WorkTimer:
    """A timeout that is paused while the call waits for something that the user expects.

    Time in the queue does not count if the user asked for it with `--queue`. Time spent on a
    question does not count towards the default, but a script can bound it with `--timeout`.
    """

    def __init__(self, waiting: Waiting, *, streaming: bool) -> None:
        self.seconds = waiting.timeout or (None if streaming else _DEFAULT_TIMEOUT)
        self.timeout = asyncio.timeout(self.seconds)
        self._pauses = {"queued": bool(waiting.queue_for), "input_required": not waiting.timeout}
        self._remaining: float | None = None
        """Set while it is paused."""

    def observe(self, state: str | None) -> None:
        if self.timeout.expired():
            return
        now, deadline = asyncio.get_running_loop().time(), self.timeout.when()
        if self._pauses.get(state or ""):
            if deadline is not None:
                self._remaining = deadline - now
                self.timeout.reschedule(None)
        elif self._remaining is not None:
            self.timeout.reschedule(now + self._remaining)
            self._remaining = None
