"""How a node leaves without failing calls."""

import asyncio
import contextlib
import time

from roost_hub.calls.model import Ending
from roost_hub.connections.actor import Actor
from roost_hub.server.hub import Hub
from roost_protocol.codes import CloseCode, ErrorCode
from roost_protocol.frames import Drain

_STEP = 0.05
_SECONDS_PER_AGENT = 0.01  # Spreads the logins that other nodes must take.
_TIME_TO_LEAVE = 2  # For an agent that was told to.
_SHUT_DOWN = Ending.failure(ErrorCode.AGENT_UNAVAILABLE, "The hub shut down")


class Drainer:
    """Sends agents and resumable readers elsewhere, and lets the rest finish if they can."""

    def __init__(self, hub: Hub, seconds: float) -> None:
        self._hub = hub
        self._began = time.monotonic()
        self._seconds = seconds
        self._told: dict[Actor, float] = {}

    def hurry(self) -> None:
        self._seconds = 0

    async def run(self) -> None:
        hub = self._hub
        hub.roster.draining = True
        hub.outbound.stop_taking()
        hub.mailboxes.end_long_polls()
        actors = list(hub.roster.actors.values())
        spacing = min(_SECONDS_PER_AGENT, self._seconds / 4 / max(1, len(actors)))
        turns = {actor: index * spacing for index, actor in enumerate(actors)}

        while not hub.idle and self._elapsed() < self._seconds:
            for actor in list(hub.roster.actors.values()):
                if self._elapsed() >= turns.get(actor, 0) and self._may_go(actor):
                    self._send_away(actor)
            for reader in hub.engine.audience:
                if reader.form.resumable and reader.key not in hub.hosting.live:
                    reader.leave()
            await asyncio.sleep(_STEP)

        for actor in list(hub.roster.actors.values()):
            actor.close(CloseCode.RESTARTING, "The hub is shutting down")
        await self._wait_until_flushed()

    def _elapsed(self) -> float:
        return time.monotonic() - self._began

    def _may_go(self, actor: Actor) -> bool:
        calls = actor.calls.calls.values()
        if actor in self._told or not (calls or actor.errands):
            return True
        # A plain reader cannot follow the agent if this is the only node, so it gets some time.
        readers = (reader for call in calls for reader in self._hub.engine.audience.of(call.key))
        unhurried = not actor.errands and all(reader.form.resumable for reader in readers)
        return actor.presence.resumes and (unhurried or self._elapsed() > self._seconds / 2)

    def _send_away(self, actor: Actor) -> None:
        if actor.version >= 3 and actor not in self._told:
            self._told[actor] = self._elapsed()
            actor.send(Drain())
        elif actor.version < 3 or self._elapsed() > self._told[actor] + _TIME_TO_LEAVE:
            actor.close(CloseCode.RESTARTING, "The hub is shutting down")

    async def _wait_until_flushed(self) -> None:
        hub = self._hub
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(hub.settings.store_timeout):
                while not hub.idle:
                    if hub.roster.idle:  # Until then, readers may yet get their call's ending.
                        self._dismiss_readers()
                    await asyncio.sleep(_STEP / 5)
        self._dismiss_readers()

    def _dismiss_readers(self) -> None:
        for reader in self._hub.engine.audience:
            reader.leave(None if reader.form.resumable else _SHUT_DOWN)
