"""Finds agents whose node died or that never came back, and cleans up after them.

Every agent that is online or awaited has a time at which some node, any node, checks it.
"""

import asyncio
import time
from typing import Protocol

import msgspec

from roost_hub.agents.slots import AgentSlots, ScriptResult
from roost_hub.core.clock import to_ms
from roost_hub.core.settings import Settings
from roost_hub.store.client import Store
from roost_hub.store.script import Script

_BATCH = 100
_LEASE_TICKS = 15


class MailCounter(Protocol):
    def mark_stale(self, agent_id: str) -> None:
        """The number of messages in this agent's mailbox may have changed."""


class _Schedule(Script[None]):
    """Set the time of an agent's next check, or with a delay of 0 remove it.

    With `lease`, nothing changes if somebody has scheduled the agent since that lease was taken.
    """

    file = "schedule_check.lua"
    agent_id: str
    delay_ms: int
    lease: int | None = None


class _Due(msgspec.Struct):
    lease: int
    agent_ids: list[str]


class _TakeDue(Script[_Due]):
    """Lease the agents whose check is due, so that no other node checks them meanwhile."""

    file = "take_due_checks.lua"
    lease_ms: int
    most: int


class _Checked(ScriptResult):
    next_check_ms: int
    had_mailbox: bool


class _Check(Script[_Checked]):
    """Expire a silent presence, end the calls that waited in vain, and free expired mail."""

    file = "check.lua"
    silence_ms: int
    grace_ms: int


class Reaper:
    def __init__(
        self, store: Store, slots: AgentSlots, mail: MailCounter, settings: Settings
    ) -> None:
        self._store = store
        self._key = store.key("audits")
        self._slots = slots
        self._mail = mail
        self._settings = settings

    async def schedule(self, agent_id: str, seconds: float) -> None:
        await self._store.run(self._key, _Schedule(agent_id, to_ms(seconds)))

    async def run_due(self) -> None:
        lease_ms = to_ms(self._settings.tick * _LEASE_TICKS)
        while True:
            # The store is asked even while holding off: that is how an idle node notices an outage.
            most = 0 if self._holding_off() else _BATCH
            due = await self._store.run(self._key, _TakeDue(lease_ms, most))
            await asyncio.gather(*(self._check(each, due.lease) for each in due.agent_ids))
            if len(due.agent_ids) < _BATCH:
                return

    def _holding_off(self) -> bool:
        """After an outage or a restart, nodes and agents need time to show that they are alive."""
        return time.monotonic() < self._store.healthy_since + self._settings.resume_grace

    async def _check(self, agent_id: str, lease: int) -> None:
        check = _Check(to_ms(self._settings.agent_silence), to_ms(self._settings.resume_grace))
        result = await self._slots.run(agent_id, check)
        self._slots.notify_readers(agent_id, result)
        if result.had_mailbox:
            self._mail.mark_stale(agent_id)
        if result.has_events and not result.next_check_ms:
            await self._slots.publish_events(agent_id)  # There is no later check to do it.
        await self._store.run(self._key, _Schedule(agent_id, result.next_check_ms, lease))
