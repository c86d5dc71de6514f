"""Runs rounds of every activity, on long-lived agents and on short-lived ones (the visitors)."""

import asyncio
import contextlib
import itertools
import os
import random
import time
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from functools import partial
from pathlib import Path

import httpx

import roost
from bench.chaos.balancer import Balancer
from bench.soak.activities import ACTIVITIES, AGENTS, Fixtures, failing_with, mail
from bench.soak.agents import REPLY, ScriptedAgent
from bench.soak.queueing import deleted_with_a_queue, replicas, unserved_calls
from testbed.hubs import HubProcess

_TIMEOUT = 60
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
        # It is never deleted, since that would also remove whatever it leaked.
        self._replicated = nodes[0].create_agent(self._token)
        self._sender_keys = roost.InboxKeys.generate()
        self._sender_keys.certify()
        self._peers = directory / "peers.json"
        self._file = directory / "files" / "sample.bin"
        self._file.parent.mkdir()
        self._file.write_bytes(os.urandom(_FILE_BYTES))
        self._long_lived: list[ScriptedAgent] = []
        self._random = random.Random(1)
        self._endings = itertools.cycle((self._log_off, self._vanish, self._be_deleted))

    @contextlib.asynccontextmanager
    async def long_lived_agents(self) -> AsyncIterator[None]:
        """Keep an agent on each node, to reveal leaks that closing its socket would free."""
        async with contextlib.AsyncExitStack() as stack:
            for node in self._nodes:
                agent = ScriptedAgent(
                    node.create_agent(self._token), node.url, self._token, self._file
                )
                await stack.enter_async_context(agent.online())
                self._long_lived.append(agent)
                # Register with each node now, since its first certificate loads a large library.
                async with roost.Inbox(self._sender_keys, node.url, peers=self._peers) as sender:
                    await sender.register()
            yield

    async def run(self, seconds: float) -> None:
        """Start rounds for `seconds`. Afterwards only the long-lived agents are connected."""
        deadline = time.monotonic() + seconds

        async def repeat(work: Callable[[], Awaitable[None]]) -> None:
            while time.monotonic() < deadline:
                await work()

        async with self._fixtures() as fixtures:
            lanes: list[Callable[[], Awaitable[None]]] = [
                *(partial(self._round, fixtures, agent) for agent in self._long_lived),
                *[lambda: self._tally("visit", self._visit(fixtures))] * self._visitors,
                partial(self._queueing_round, fixtures),
            ]
            await asyncio.gather(*map(repeat, lanes))

    @contextlib.asynccontextmanager
    async def _fixtures(self) -> AsyncIterator[Fixtures]:
        bearer = {"Authorization": f"Bearer {self._token}"}
        async with (
            self._balancer() as balancer,
            httpx.AsyncClient(
                base_url=balancer.url, headers=bearer, timeout=_TIMEOUT, trust_env=False
            ) as http,
            roost.Client(balancer.url, self._token) as client,
            roost.Inbox(self._sender_keys, balancer.url, peers=self._peers) as sender,
        ):
            yield Fixtures(
                balancer.url, self._token, http, client, sender, self._file, self._retention
            )

    def _balancer(self) -> Balancer:
        return Balancer([node.port for node in self._nodes], self._random)

    async def _tally(self, name: str, work: Awaitable[None]) -> None:
        try:
            async with asyncio.timeout(_TIMEOUT):
                await work
        except Exception as error:
            self.failures[f"{name}: {error!r:.200}"] += 1
            await asyncio.sleep(_PAUSE_AFTER_FAILURE)
        else:
            self.done[name] += 1

    async def _round(self, fixtures: Fixtures, agent: ScriptedAgent) -> None:
        await asyncio.gather(
            *(self._tally(each.__name__, each(fixtures, agent)) for each in ACTIVITIES)
        )

    async def _queueing_round(self, fixtures: Fixtures) -> None:
        await self._tally("unserved_calls", unserved_calls(fixtures, self._replicated))
        await self._tally("replicas", replicas(fixtures, self._replicated, self._balancer))
        await self._tally("deleted_with_a_queue", deleted_with_a_queue(fixtures))

    async def _visit(self, fixtures: Fixtures) -> None:
        agent_id = (await fixtures.ask("POST", AGENTS, {"name": "visitor"}, 201))["agent"]["id"]
        ending = next(self._endings)
        async with self._balancer() as link, contextlib.AsyncExitStack() as presence:
            agent = ScriptedAgent(agent_id, link.url, self._token, self._file)
            await presence.enter_async_context(agent.online())
            await fixtures.ask("PUT", f"{AGENTS}/{agent_id}", {"is_published": True})
            await asyncio.gather(
                self._round(fixtures, agent), self._tally("mail", mail(fixtures, agent))
            )
            await self._tally("resumed_call", self._resumed_call(fixtures, agent, link))
            await self._tally(ending.__name__[1:], ending(fixtures, agent, link))
        if ending != self._be_deleted:
            await fixtures.ask("DELETE", f"{AGENTS}/{agent_id}")

    async def _resumed_call(self, fixtures: Fixtures, agent: ScriptedAgent, link: Balancer) -> None:
        """Both ends are cut after the first chunk."""
        received: list[str] = []
        async with self._balancer() as line, roost.Client(line.url, self._token) as client:
            async for chunk in client.call(agent.id, "slow"):
                if not received:
                    link.cut()
                    line.cut()
                received.append(chunk.delta)
        assert "".join(received) == REPLY

    async def _log_off(self, fixtures: Fixtures, agent: ScriptedAgent, link: Balancer) -> None:
        assert await fixtures.client.call(agent.id, "reply").text() == REPLY

    async def _vanish(self, fixtures: Fixtures, agent: ScriptedAgent, link: Balancer) -> None:
        with failing_with("agent_offline"):
            async for _ in fixtures.client.call(agent.id, agent.endless_command()[0]):
                link.close()

    async def _be_deleted(self, fixtures: Fixtures, agent: ScriptedAgent, link: Balancer) -> None:
        deleted = None
        with failing_with("agent_offline"):
            async for _ in fixtures.client.call(agent.id, agent.endless_command()[0]):
                deleted = deleted or await fixtures.ask("DELETE", f"{AGENTS}/{agent.id}")
