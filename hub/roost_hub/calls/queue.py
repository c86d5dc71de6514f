"""The store's side of dispatch: an instance's node takes calls from the queue.

Nodes pull rather than scripts push, so a call is never given to an instance whose node has died.
"""

from roost_hub.agents.instances import Instance, Progress
from roost_hub.agents.reaper import Reaper
from roost_hub.agents.slots import AgentSlots, ScriptResult
from roost_hub.calls.model import Limits
from roost_hub.core.clock import to_ms
from roost_hub.core.settings import Settings
from roost_hub.store.script import Script


class Taken(ScriptResult):
    is_current: bool
    """False if the store does not have this socket as its instance's."""
    calls: tuple[Progress, ...] = ()
    has_more: bool = False


class _Take(Script[Taken]):
    """Give an instance some queued calls, and return all its calls after `position`, in order.

    A streamed call that nobody has read for `abandoned_after_ms` is cancelled instead.
    """

    file = "take.lua"
    instance_id: str
    conn: int
    position: int
    draining: bool
    abandoned_after_ms: int | None
    limits: Limits


class CallQueue:
    def __init__(self, slots: AgentSlots, reaper: Reaper, settings: Settings) -> None:
        self._slots = slots
        self._reaper = reaper
        self._limits = Limits.of(settings)
        self._grace_ms = to_ms(settings.resume_grace)

    async def take(self, agent_id: str, instance: Instance) -> Taken:
        """Safe to repeat. Once it has run for a draining instance, that is given no more calls."""
        # Just after an outage or a clock step, callers have not had their time to come back.
        abandoned_after_ms = None if self._reaper.is_holding_off else self._grace_ms
        take = _Take(
            instance.id,
            instance.conn,
            instance.position,
            instance.draining,
            abandoned_after_ms,
            self._limits,
        )
        taken = await self._slots.run(agent_id, take)
        self._slots.notify(agent_id, taken)
        return taken
