"""The SDK's agents. Each instance is behind a balancer of its own, and can be replaced."""

import asyncio
import itertools
import logging
from collections.abc import AsyncIterator

import roost
from bench.chaos.balancer import Balancer
from bench.chaos.ledger import CallRecord
from bench.chaos.plan import HEARTBEAT_INTERVAL
from bench.chaos.streams import make_stream

logger = logging.getLogger(__name__)

_REDIAL_PAUSE = 0.2


class Replies:
    """Produces every agent's replies, and keeps the agents' side of the ledger."""

    def __init__(self, seed: int, calls: list[CallRecord]) -> None:
        self._seed = seed
        self._calls = calls
        self._starts = itertools.count(1)

    def begin(self, request: roost.Request) -> CallRecord:
        record = self._calls[int(request.content)]
        record.runs += 1
        record.start_order = next(self._starts)
        return record

    async def produce(self, request: roost.Request, record: CallRecord) -> AsyncIterator[str]:
        stream = make_stream(self._seed, record.number)
        for index, (pause, chunk) in enumerate(zip(stream.pauses, stream.chunks, strict=True)):
            if pause:
                await asyncio.sleep(pause)
            if kind := stream.questions.get(index):
                prompt = f"Before {record.number}.{index}?"
                delivered = record.question(prompt).delivered
                if kind == "input":
                    delivered.append(await request.ask(prompt))
                else:
                    # The callers of queued calls do not own the agent, so could not answer for it.
                    approval = await request.approve(
                        prompt, to="caller" if record.queued else "owner"
                    )
                    delivered.append(approval.by and ("allow" if approval else "deny"))
            record.produced = max(record.produced, index + 1)
            yield chunk


class Instance:
    """One place where an agent runs. With `max_calls` it is a replica."""

    def __init__(
        self,
        name: str,
        agent_id: str,
        token: str,
        balancer: Balancer,
        replies: Replies,
        group: asyncio.TaskGroup,
        max_calls: int | None = None,
    ) -> None:
        self.name = name
        self.balancer = balancer
        self.calls: set[int] = set()
        """The numbers of the calls that were sent here."""
        self._agent_id = agent_id
        self._token = token
        self._replies = replies
        self._group = group
        self._max_calls = max_calls
        self._running = 0
        self._serving: asyncio.Task[None] | None = None

    async def start(self) -> None:
        """Log in as a new process would. If it later stops for good, `group` gets its error."""
        self._agent = roost.Agent(
            self._answer,
            agent_id=self._agent_id,
            url=self.balancer.url,
            token=self._token,
            heartbeat_interval=HEARTBEAT_INTERVAL,
            replica=self._max_calls is not None,
            max_calls=self._max_calls,
        )
        self._serving = self._group.create_task(_serve(self._agent))
        await self._agent.wait_until_online()
        logger.info("%s is online as %s", self.name, self._agent_id)

    async def drain(self) -> None:
        logger.info("%s is draining", self.name)
        await self._agent.drain()
        logger.info("%s has drained", self.name)

    def stop(self) -> None:
        if self._serving:
            self._serving.cancel()

    async def _answer(self, request: roost.Request) -> AsyncIterator[str]:
        record = self._replies.begin(request)
        logger.info("call-%d runs on %s", record.number, self.name)
        self.calls.add(record.number)
        self._running += 1
        record.over_max_calls = self._max_calls is not None and self._running > self._max_calls
        try:
            async for chunk in self._replies.produce(request, record):
                yield chunk
        finally:
            self._running -= 1


async def _serve(agent: roost.Agent) -> None:
    """The SDK gives up if its very first dial fails. Start it again, as a supervisor would."""
    while True:
        try:
            return await agent.serve()
        except roost.Unreachable:
            await asyncio.sleep(_REDIAL_PAUSE)
