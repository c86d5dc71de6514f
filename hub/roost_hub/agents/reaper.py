"""Finds agents whose node died or that never came back, and cleans up after them.

Every agent that is online or awaited has a time at which some node, any node, checks it.

Deadlines are in the store's wall-clock time, but time during which no node could observe an agent
must not count against it. So after a start, an outage, or a forward step of that clock (a suspend
looks the same), a node checks nobody until nodes and agents have had time to show they are alive.
"""

import logging
import math
import time
from typing import Protocol

from roost_hub.agents.slots import AgentSlots, ScriptResult
from roost_hub.core.clock import to_ms
from roost_hub.core.settings import Settings
from roost_hub.store.client import Store
from roost_hub.store.schedule import Due, Schedule
from roost_hub.store.script import Script

logger = logging.getLogger(__name__)

_CLOCK_TOLERANCE_MS = 1000


class MailCounter(Protocol):
    def mark_stale(self, agent_id: str) -> None:
        """The number of messages in this agent's mailbox may have changed."""


class _Checked(ScriptResult):
    next_check_ms: int
    had_mailbox: bool


class _Check(Script[_Checked]):
    """Expire silent instances, end the calls that waited in vain, and free expired mail."""

    file = "check.lua"
    silence_ms: int
    grace_ms: int


class Reaper:
    def __init__(
        self, store: Store, slots: AgentSlots, mail: MailCounter, settings: Settings
    ) -> None:
        self._store = store
        self._schedule = Schedule(store, "audits", settings)
        self._slots = slots
        self._mail = mail
        self._settings = settings
        self._clock_offset_ms: int | None = None
        """The store's time less the monotonic time, when the store was last asked."""
        self._stepped_at = -math.inf

    @property
    def is_holding_off(self) -> bool:
        observing_since = max(self._store.healthy_since, self._stepped_at)
        return time.monotonic() < observing_since + self._settings.resume_grace

    async def schedule(self, agent_id: str, seconds: float, *, replace: bool = True) -> None:
        """Have the agent checked in `seconds`. Without `replace`, an earlier check stands."""
        await self._schedule.add(agent_id, to_ms(seconds), replace=replace)

    async def run_due(self) -> None:
        while True:
            due = await self._take_due()
            await self._schedule.run(due, self._check)
            if not due.has_more:
                return

    async def _take_due(self) -> Due:
        last_offset, asked_at = self._clock_offset_ms, to_ms(time.monotonic())
        not_after = 0
        if last_offset is not None and not self.is_holding_off:
            not_after = asked_at + last_offset + _CLOCK_TOLERANCE_MS
        # The store is asked even while holding off: that is how an idle node notices an outage.
        due = await self._schedule.take_due(not_after)

        # The store read its clock between the question and the answer. Using the earlier bound for
        # the old offset and the later one for the new keeps a slow answer from looking like a step.
        self._clock_offset_ms = due.now - asked_at
        if last_offset is not None:
            step_ms = due.now - to_ms(time.monotonic()) - last_offset
            if step_ms > _CLOCK_TOLERANCE_MS:
                logger.warning("The store's clock stepped forward by %.0f s", step_ms / 1000)
                self._stepped_at = time.monotonic()
        return due

    async def _check(self, agent_id: str) -> int:
        check = _Check(to_ms(self._settings.agent_silence), to_ms(self._settings.resume_grace))
        result = await self._slots.run(agent_id, check)
        self._slots.notify(agent_id, result)
        if result.had_mailbox:
            self._mail.mark_stale(agent_id)
        if result.has_events and not result.next_check_ms:
            await self._slots.publish_events(agent_id)  # There is no later check to do it.
        return result.next_check_ms
