"""Ends the waits that have run out: those of queued calls, and those for answers.

Somebody chose each of these deadlines, so they go by the wall clock. Unlike the reaper's, they are
not put off by an outage or a start.
"""

from roost_hub.agents.slots import AgentSlots, ScriptResult
from roost_hub.calls.audience import Audience
from roost_hub.core.settings import Settings
from roost_hub.store.bus import Bus
from roost_hub.store.client import Store
from roost_hub.store.schedule import Schedule
from roost_hub.store.script import Script


class _Expired(ScriptResult):
    answered: list[Audience]
    wait_ms: int | None = None
    """Until the agent's next deadline. It is not positive if more have run out already."""


class _Expire(Script[_Expired]):
    """Fail a batch of overdue queued calls, and close a batch of overdue questions."""

    file = "expire.lua"


class Deadlines:
    def __init__(self, store: Store, slots: AgentSlots, bus: Bus, settings: Settings) -> None:
        self._schedule = Schedule(store, "deadlines", settings)
        self._slots = slots
        self._bus = bus

    async def add(self, agent_id: str, wait_ms: int) -> None:
        """Call this after the script that stored the deadline, and before acknowledging that."""
        await self._schedule.add(agent_id, wait_ms)

    async def run_due(self) -> None:
        while True:
            due = await self._schedule.take_due()
            await self._schedule.run(due, self._expire)
            if not due.has_more:
                return

    async def _expire(self, agent_id: str) -> int:
        while True:
            result = await self._slots.run(agent_id, _Expire())
            self._slots.notify(agent_id, result)
            for audience in result.answered:
                audience.notify(self._bus, agent_id)
            if result.wait_ms is None or result.wait_ms > 0:
                return result.wait_ms or 0
