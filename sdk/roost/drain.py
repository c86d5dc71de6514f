"""Deciding when an agent that takes no more calls may disconnect.

Only the hub knows whether a call is still on its way to the agent, so a drain normally ends on the
hub's `drained` frame. That holds for one socket: after each login the agent sends `drain` again,
and waits for a new answer.
"""

import asyncio
import time
from collections.abc import Callable

DEFAULT_DRAIN_TIMEOUT = 300
MAX_DRAIN_TIMEOUT = 86_400

# An idle agent that loses its socket may have a call on its way, so it dials again. This is long
# enough for a hub to restart, and short enough not to hold up a shutdown when the hub is gone.
_MAX_IDLE_REDIAL = 15
_POLL_INTERVAL = 0.02


class DrainState:
    """One agent's drain. Its connections report to it what the hub has said."""

    def __init__(self) -> None:
        self.requested = asyncio.Event()
        self.is_needed = False
        """Whether a login has been sent, after which the hub may hold calls for this agent."""
        self._offline_since: float | None = time.monotonic()
        self._awaits_hub = False

    def logged_in(self, *, hub_can_drain: bool) -> None:
        self._offline_since, self._awaits_hub = None, hub_can_drain

    def confirmed(self) -> None:
        self._awaits_hub = False

    def disconnected(self) -> None:
        self._offline_since = self._offline_since or time.monotonic()

    async def wait_until_finished(self, is_busy: Callable[[], bool]) -> None:
        """Return once the agent has no work, and the hub will send it none."""
        while is_busy() or self._may_get_calls():
            await asyncio.sleep(_POLL_INTERVAL)

    def _may_get_calls(self) -> bool:
        if self._offline_since is None:
            return self._awaits_hub
        return self.is_needed and time.monotonic() < self._offline_since + _MAX_IDLE_REDIAL
