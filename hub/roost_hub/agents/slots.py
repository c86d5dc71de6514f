"""Running a script in an agent's slot, and publishing its side effects."""

import contextlib
import logging
from typing import TypeVar

import msgspec

from roost_hub.core import metrics
from roost_hub.core.errors import StoreUnavailable
from roost_hub.core.settings import Settings
from roost_hub.store.blobs import Blobs
from roost_hub.store.bus import Bus
from roost_hub.store.bus_messages import Recheck, Wake
from roost_hub.store.client import Store
from roost_hub.store.outbox import Outbox, OutboxEvent
from roost_hub.store.schedule import Schedule
from roost_hub.store.script import Script

logger = logging.getLogger(__name__)


def agent_slot(agent_id: str) -> str:
    return f"a:{agent_id}"


class CallEnded(OutboxEvent, tag="call_ended"):
    """A call that has a callback URL has ended."""

    request_id: str
    caller_id: str | None = None


class StatusChanged(OutboxEvent, tag="status"):
    online: bool


class ListingChanged(OutboxEvent, tag="listing"):
    """The record or the presence of an agent that the directory or the board lists has changed."""


class EndedCall(msgspec.Struct):
    request_id: str
    watchers: str
    """The nodes that were reading it, separated by spaces."""
    code: str
    """`done`, or the code of its error."""
    state: str
    caller_id: str
    duration_ms: int


class Located(msgspec.Struct):
    """An instance, and the node that holds its socket."""

    id: str
    node: str


class ScriptResult(msgspec.Struct, kw_only=True):
    """Side effects for the caller to publish after the script returns."""

    ended: list[EndedCall]
    to_wake: list[Located]
    has_events: bool
    """Whether the agent's outbox has events."""
    has_dropped_blobs: bool = False
    upkeep_in_ms: int | None = None
    """Set if the agent's records must be checked sooner than was planned."""


R = TypeVar("R", bound=ScriptResult)


class AgentSlots:
    def __init__(
        self, store: Store, bus: Bus, outbox: Outbox, blobs: Blobs, settings: Settings
    ) -> None:
        self.upkeep = Schedule(store, "upkeep", settings)
        self._blobs = blobs
        self._store = store
        self._bus = bus
        self._outbox = outbox

    async def run(self, agent_id: str, script: Script[R]) -> R:
        """The caller must pass the result to `notify`, if the script can touch calls."""
        result = await self._store.run(self._store.key(agent_slot(agent_id)), script)
        for call in result.ended:
            _note_end(agent_id, call)
        if result.has_events:
            self._outbox.publish_later(agent_slot(agent_id))
        # Later scripts ask for the check again, and the listing sweep finds the blobs.
        with contextlib.suppress(StoreUnavailable):
            if result.upkeep_in_ms is not None:
                await self.upkeep.add(agent_id, result.upkeep_in_ms)
            if result.has_dropped_blobs:
                await self._blobs.sweep_by(agent_slot(agent_id))
        return result

    def notify(self, agent_id: str, result: ScriptResult) -> None:
        for call in result.ended:
            for node in call.watchers.split():
                self._bus.send(node, Recheck((agent_id, call.request_id)))
        for instance in result.to_wake:
            self._bus.command_later(instance.node, Wake(agent_id, instance.id))

    async def publish_events(self, agent_id: str) -> None:
        """Return once the subscribers have handled all that is in the agent's outbox."""
        await self._outbox.publish(agent_slot(agent_id))


def _note_end(agent_id: str, call: EndedCall) -> None:
    metrics.calls.add(call.code)
    fields = {
        "agent_id": agent_id,
        "caller": call.caller_id,
        "outcome": call.state,
        "duration_ms": call.duration_ms,
        "request_id": call.request_id,
    }
    logger.info("Call ended", extra={"fields": fields})
