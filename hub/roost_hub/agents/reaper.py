"""The survivors' duty: finding agents whose node died, or that never came back.

Every agent that is online or awaited has a time at which some node, any node, looks at it.
"""

import asyncio
import time

from roost_hub.agents.slots import AgentSlots, ScriptResult
from roost_hub.core.clock import to_ms
from roost_hub.core.settings import Settings
from roost_hub.features.mail.backlog import Backlog
from roost_hub.store.client import Store
from roost_hub.store.old_script import Script

_SCHEDULE = Script("agents/schedule_check")
_TAKE = Script("agents/take_due_checks")
_AUDIT = Script("agents/check")

_BATCH = 100
_LEASE_TICKS = 15


class _Audit(ScriptResult):
    next_audit_ms: int
    had_mailbox: bool


class Reaper:
    def __init__(
        self, store: Store, slots: AgentSlots, backlog: Backlog, settings: Settings
    ) -> None:
        self._store = store
        self._key = store.keys.audits
        self._slots = slots
        self._backlog = backlog
        self._settings = settings

    async def schedule(self, agent_id: str, seconds: float) -> None:
        await self._store.run_positional(_SCHEDULE, self._key, agent_id, to_ms(seconds), 0)

    async def run_due(self) -> None:
        lease_ms = to_ms(self._settings.tick * _LEASE_TICKS)
        while True:
            # Also while holding off, since this is how an idle node notices an outage.
            most = 0 if self._holding_off() else _BATCH
            lease, *agent_ids = await self._store.run_positional(_TAKE, self._key, lease_ms, most)
            await asyncio.gather(*(self._audit(each.decode(), lease) for each in agent_ids))
            if len(agent_ids) < _BATCH:
                return

    def _holding_off(self) -> bool:
        """After an outage or a restart, nodes and agents need time to show that they are alive."""
        return time.monotonic() < self._store.healthy_since + self._settings.resume_grace

    async def _audit(self, agent_id: str, lease: int) -> None:
        limits = to_ms(self._settings.agent_silence), to_ms(self._settings.resume_grace)
        audit = await self._slots.run(_AUDIT, _Audit, agent_id, *limits)
        self._slots.tell_readers(agent_id, audit)
        if audit.had_mailbox:
            self._backlog.stale.add(agent_id)
        if audit.facts and not audit.next_audit_ms:
            await self._slots.pass_on_facts(agent_id)  # There is no later audit to do it.
        await self._store.run_positional(_SCHEDULE, self._key, agent_id, audit.next_audit_ms, lease)
