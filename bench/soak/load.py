"""Runs rounds of every activity, on long-lived agents and on short-lived ones (the visitors)."""

import asyncio
import contextlib
import itertools
import os
import random
import time
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Sequence
from pathlib import Path

import httpx

import roost
from bench.chaos.balancer import Balancer
from bench.soak.activities import ACTIVITIES, AGENTS, Stage, failing_with, mail
from bench.soak.agents import REPLY, Performer
from testbed.hubs import HubProcess

_PATIENCE = 60
_FILE_BYTES = 300_000  # More than one piece of a blob.
_PAUSE_AFTER_FAILURE = 1


class Load:
    def __init__(
        self, nodes: Sequence[HubProcess], directory: Path, visitors: int, retention: int
    ) -> None:
        self.done: Counter[str] = Counter()
        self.failures: Counter[str] = Counter()
        self._nodes = nodes
        self._visitors = visitors
        self._retention = retention
        self._token = nodes[0].create_user()
        self._sender_keys = roost.InboxKeys.generate()
        self._sender_keys.certify()
        self._peers = directory / "peers.json"
        self._file = directory / "files" / "sample.bin"
        self._file.parent.mkdir()
        self._file.write_bytes(os.urandom(_FILE_BYTES))
        self._residents: list[Performer] = []
        self._random = random.Random(1)
        self._partings = itertools.cycle((self._log_off, self._vanish, self._be_deleted))

    @contextlib.asynccontextmanager
    async def residents_online(self) -> AsyncIterator[None]:
        """Keep an agent on each node, to reveal leaks that closing its socket would free."""
        async with contextlib.AsyncExitStack() as stack:
            for node in self._nodes:
                resident = Performer(
                    node.create_agent(self._token), node.url, self._token, self._file
                )
                await stack.enter_async_context(resident.online())
                self._residents.append(resident)
                # Register with each node now, since its first certificate loads a large library.
                async with roost.Inbox(self._sender_keys, node.url, peers=self._peers) as sender:
                    await sender.register()
            yield

    async def run(self, seconds: float) -> None:
        """Start rounds for `seconds`. Afterwards only the long-lived agents are connected."""
        deadline = time.monotonic() + seconds

        async def repeat(stage: Stage, resident: Performer | None) -> None:
            while time.monotonic() < deadline:
                if resident:
                    await self._round(stage, resident)
                else:
                    await self._tally("visit", self._visit(stage))

        async with self._stage() as stage:
            lanes = [*self._residents, *[None] * self._visitors]
            await asyncio.gather(*(repeat(stage, each) for each in lanes))

    @contextlib.asynccontextmanager
    async def _stage(self) -> AsyncIterator[Stage]:
        bearer = {"Authorization": f"Bearer {self._token}"}
        async with (
            self._balancer() as balancer,
            httpx.AsyncClient(
                base_url=balancer.url, headers=bearer, timeout=_PATIENCE, trust_env=False
            ) as http,
            roost.Client(balancer.url, self._token) as client,
            roost.Inbox(self._sender_keys, balancer.url, peers=self._peers) as sender,
        ):
            yield Stage(
                balancer.url, self._token, http, client, sender, self._file, self._retention
            )

    def _balancer(self) -> Balancer:
        return Balancer([node.port for node in self._nodes], self._random)

    async def _tally(self, name: str, work: Awaitable[None]) -> None:
        try:
            async with asyncio.timeout(_PATIENCE):
                await work
        except Exception as error:
            self.failures[f"{name}: {error!r:.200}"] += 1
            await asyncio.sleep(_PAUSE_AFTER_FAILURE)
        else:
            self.done[name] += 1

    async def _round(self, stage: Stage, agent: Performer) -> None:
        await asyncio.gather(
            *(self._tally(each.__name__, each(stage, agent)) for each in ACTIVITIES)
        )

    async def _visit(self, stage: Stage) -> None:
        agent_id = (await stage.ask("POST", AGENTS, {"name": "visitor"}, 201))["agent"]["id"]
        parting = next(self._partings)
        async with self._balancer() as link, contextlib.AsyncExitStack() as presence:
            agent = Performer(agent_id, link.url, self._token, self._file)
            await presence.enter_async_context(agent.online())
            await stage.ask("PUT", f"{AGENTS}/{agent_id}", {"is_published": True})
            await asyncio.gather(self._round(stage, agent), self._tally("mail", mail(stage, agent)))
            await self._tally("resumed_call", self._resumed_call(stage, agent, link))
            await self._tally(parting.__name__[1:], parting(stage, agent, link))
        if parting != self._be_deleted:
            await stage.ask("DELETE", f"{AGENTS}/{agent_id}")

    async def _resumed_call(self, stage: Stage, agent: Performer, link: Balancer) -> None:
        """Both ends are cut after the first chunk."""
        received: list[str] = []
        async with self._balancer() as line, roost.Client(line.url, self._token) as client:
            async for chunk in client.call(agent.id, "dawdle"):
                if not received:
                    link.cut()
                    line.cut()
                received.append(chunk.delta)
        assert "".join(received) == REPLY

    async def _log_off(self, stage: Stage, agent: Performer, link: Balancer) -> None:
        assert await stage.client.call(agent.id, "reply").text() == REPLY

    async def _vanish(self, stage: Stage, agent: Performer, link: Balancer) -> None:
        with failing_with("agent_offline"):
            async for _ in stage.client.call(agent.id, agent.endless_order()[0]):
                link.close()

    async def _be_deleted(self, stage: Stage, agent: Performer, link: Balancer) -> None:
        deleted = None
        with failing_with("agent_offline"):
            async for _ in stage.client.call(agent.id, agent.endless_order()[0]):
                deleted = deleted or await stage.ask("DELETE", f"{AGENTS}/{agent.id}")
