"""How a node leaves without failing calls."""

import asyncio
import contextlib
import time

from roost_hub.calls.hosting import Hosting
from roost_hub.calls.model import Ending
from roost_hub.calls.reader_registry import ReaderRegistry
from roost_hub.connections.actor import Actor
from roost_hub.connections.registry import ConnectionRegistry
from roost_hub.core.node_state import NodeState
from roost_hub.core.settings import Settings
from roost_hub.features.mail.mailboxes import Mailboxes
from roost_hub.store.bus import Bus
from roost_hub.store.outbound.queue import OutboundQueue
from roost_hub.store.outbox import Outbox
from roost_hub.web.services import Services
from roost_protocol.codes import CloseCode, ErrorCode
from roost_protocol.frames import Drain

_STEP = 0.05
_SECONDS_PER_AGENT = 0.01  # Spreads the logins that other nodes must take.
_TIME_TO_LEAVE = 2  # How long an agent has to leave after a `drain` frame.
_SHUT_DOWN = Ending.failure(ErrorCode.AGENT_UNAVAILABLE, "The hub shut down")


class Drainer:
    """Sends agents and resumable readers elsewhere, and lets the rest finish if they can."""

    def __init__(self, services: Services, seconds: float) -> None:
        self._node = services[NodeState]
        self._registry = services[ConnectionRegistry]
        self._readers = services[ReaderRegistry]
        self._hosting = services[Hosting]
        self._mailboxes = services[Mailboxes]
        self._outbound = services[OutboundQueue]
        self._outbox = services[Outbox]
        self._bus = services[Bus]
        self._store_timeout = services[Settings].store_timeout
        self._began = time.monotonic()
        self._seconds = seconds
        self._told: dict[Actor, float] = {}

    def hurry(self) -> None:
        self._seconds = 0

    async def run(self) -> None:
        self._node.draining = True
        self._outbound.stop_taking()
        self._mailboxes.end_long_polls()
        actors = list(self._registry)
        spacing = min(_SECONDS_PER_AGENT, self._seconds / 4 / max(1, len(actors)))
        turns = {actor: index * spacing for index, actor in enumerate(actors)}

        while not self._is_idle() and self._elapsed() < self._seconds:
            for actor in self._registry:
                if self._elapsed() >= turns.get(actor, 0) and self._may_go(actor):
                    self._send_away(actor)
            for reader in self._readers:
                if reader.form.resumable and reader.key not in self._hosting.live:
                    reader.leave()
            await asyncio.sleep(_STEP)

        for actor in self._registry:
            actor.close(CloseCode.RESTARTING, "The hub is shutting down")
        await self._wait_until_flushed()

    def _is_idle(self) -> bool:
        """True when stopping would interrupt nothing."""
        busy = self._node.requests_in_progress or self._readers or self._outbound.in_flight
        return not busy and self._registry.idle and self._outbox.idle and self._bus.idle

    def _elapsed(self) -> float:
        return time.monotonic() - self._began

    def _may_go(self, actor: Actor) -> bool:
        calls = actor.calls.calls.values()
        if actor in self._told or not (calls or actor.requests):
            return True
        # A plain reader cannot follow the agent if this is the only node, so it gets some time.
        readers = (reader for call in calls for reader in self._readers.of(call.key))
        loses_nothing = not actor.requests and all(reader.form.resumable for reader in readers)
        return actor.instance.resumes and (loses_nothing or self._elapsed() > self._seconds / 2)

    def _send_away(self, actor: Actor) -> None:
        if actor.version >= 3 and actor not in self._told:
            self._told[actor] = self._elapsed()
            actor.send(Drain())
        elif actor.version < 3 or self._elapsed() > self._told[actor] + _TIME_TO_LEAVE:
            actor.close(CloseCode.RESTARTING, "The hub is shutting down")

    async def _wait_until_flushed(self) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self._store_timeout):
                while not self._is_idle():
                    if self._registry.idle:  # Until then, readers may yet get their call's ending.
                        self._end_readers()
                    await asyncio.sleep(_STEP / 5)
        self._end_readers()

    def _end_readers(self) -> None:
        for reader in self._readers:
            reader.leave(None if reader.form.resumable else _SHUT_DOWN)
