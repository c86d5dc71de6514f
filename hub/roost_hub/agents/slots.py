"""Effects that reach beyond an agent's slot, where one script cannot carry them out.

A script records a *fact* together with its change. Whoever ran the script then hands the fact to
its listeners; if that node dies first, the agent's next audit does. So listeners get each fact
in order and at least once, and must be idempotent.
"""

from collections.abc import Awaitable, Callable
from typing import TypeVar

import msgspec

from roost_hub.core import metrics
from roost_hub.core.background import Background
from roost_hub.store.bus import Bus
from roost_hub.store.bus_messages import Recheck
from roost_hub.store.client import Argument, Store
from roost_hub.store.old_script import Script

_FACTS = Script("store/old_read_outbox")


def agent_slot(agent_id: str) -> str:
    return f"a:{agent_id}"


class ScriptResult(msgspec.Struct, kw_only=True):
    """What every script in an agent's slot reports, besides its own result."""

    ended: dict[str, str]
    """The calls that it ended, each with the nodes that were reading it."""
    outcomes: tuple[str, ...] = ()
    """For each of those, `done` or its error's code."""
    facts: bool = False


class CallEnded(msgspec.Struct, tag="call_ended"):
    at: int
    request_id: str


class StatusChanged(msgspec.Struct, tag="status"):
    at: int
    online: bool


class ListingChanged(msgspec.Struct, tag="listing"):
    at: int


Fact = CallEnded | StatusChanged | ListingChanged
Listener = Callable[[str, str, Fact], Awaitable[None]]
"""Takes the agent's id, an id that is unique to the fact, and the fact."""

A = TypeVar("A", bound=ScriptResult)

_fact_decoder: msgspec.json.Decoder[Fact] = msgspec.json.Decoder(Fact)


class AgentSlots:
    """Runs scripts in agents' slots, and sees to their aftermath."""

    def __init__(self, store: Store, bus: Bus, background: Background) -> None:
        self.listeners: list[Listener] = []
        self._store = store
        self._bus = bus
        self._background = background
        self._passing_on: set[str] = set()
        self._unread: set[str] = set()

    async def run(self, script: Script, shape: type[A], agent_id: str, *arguments: Argument) -> A:
        reply = await self._store.run_positional(
            script, self._store.keys.agent(agent_id), *arguments
        )
        result = msgspec.json.decode(reply, type=shape)
        for outcome in result.outcomes:
            metrics.calls.add(outcome)
        if result.facts:
            self._unread.add(agent_id)
            if agent_id not in self._passing_on:
                self._passing_on.add(agent_id)
                self._background.spawn(self._pass_on_unread(agent_id))
        return result

    def tell_readers(self, agent_id: str, aftermath: ScriptResult) -> None:
        for request_id, nodes in aftermath.ended.items():
            for node in nodes.split():
                self._bus.send(node, Recheck((agent_id, request_id)))

    @property
    def idle(self) -> bool:
        return not self._passing_on

    async def pass_on_facts(self, agent_id: str) -> None:
        key = self._store.keys.agent(agent_id)
        handled: list[bytes] = []
        while found := await self._store.run_positional(_FACTS, key, *handled):
            handled = found[::2]
            for fact_id, fact in zip(handled, map(_fact_decoder.decode, found[1::2]), strict=True):
                for listener in self.listeners:
                    await listener(agent_id, f"{agent_id}-{fact_id.decode()}", fact)

    async def _pass_on_unread(self, agent_id: str) -> None:
        try:
            while agent_id in self._unread:
                self._unread.discard(agent_id)
                await self.pass_on_facts(agent_id)
        finally:
            self._passing_on.discard(agent_id)
