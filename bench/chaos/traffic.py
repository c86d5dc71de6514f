"""Who calls whom.

Callers stream from agents with one socket, and from one agent with replicas. Other accounts queue
async calls for one more agent, which is offline for much of the run.
"""

import asyncio
import contextlib
import random
from collections.abc import AsyncIterator, Callable, Sequence

import roost
from bench.chaos.agents import Instance, Replies
from bench.chaos.balancer import Balancer
from bench.chaos.callers import Caller
from bench.chaos.ledger import CallRecord
from bench.chaos.options import MAX_CALLS, Options
from testbed.hubs import HubProcess

_REPLICAS = 3
_CALLS_PER_REPLICA_CALL = 4
_CALLERS_PER_SLOT = 10  # About as much room as the replicas need, so calls often wait.
_QUEUEING_ACCOUNTS = 3
_LAST_QUEUED_CALLS = 3
_QUEUEING_PAUSE = 2
_OFFLINE_SECONDS, _ONLINE_SECONDS = 6, 3
_LOGIN_SECONDS = 30
_PAUSE_AFTER_FAILURE = 0.5  # Or one outage would use up every call in refusals.

Enough = Callable[[], bool]


class Traffic:
    def __init__(self, options: Options, nodes: Sequence[HubProcess]) -> None:
        self.calls: list[CallRecord] = []
        self.instances: list[Instance] = []
        self.replicas: list[Instance] = []
        self.callers: list[Caller] = []
        """Those that stream, and then those that queue."""
        self._options = options
        self._nodes = nodes
        self._agent_ids: list[str] = []
        """Those with one socket, the one with replicas, and the one that goes offline."""
        self._readers: set[asyncio.Task[None]] = set()

    def in_flight(self) -> list[CallRecord]:
        return [each.reading for each in self.callers if each.reading and each.reading.in_flight]

    def route_of(self, call: CallRecord) -> list[Balancer]:
        agents = [each.balancer for each in self.instances if call.number in each.calls]
        return [*agents, self.callers[call.caller].balancer]

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        """An agent that stops for good ends the block with its error."""
        hub, options = self._nodes[0], self._options
        owner = await asyncio.to_thread(hub.create_user)
        others = [await asyncio.to_thread(hub.create_user) for _ in range(_QUEUEING_ACCOUNTS)]
        async with contextlib.AsyncExitStack() as stack:
            other_way = await self._balancer("answers", stack)
            for index, token in enumerate([owner] * options.callers + others):
                balancer = await self._balancer(f"caller-{index}", stack)
                caller = Caller(options, token, balancer, other_way)
                self.callers.append(await stack.enter_async_context(caller))
            await self._start_agents(owner, stack)
            yield

    async def keep_calling(self, caller: int, enough: Enough) -> None:
        replicated = self._options.agents
        while not enough() and (number := len(self.calls)) < MAX_CALLS:
            rounds, turn = divmod(number, _CALLS_PER_REPLICA_CALL)
            agent = (number - rounds) % replicated if turn else replicated
            self.calls.append(record := CallRecord(number, agent, caller))
            # A session stays with its replica, and a call without one goes wherever there is room.
            keep_session = agent == replicated and caller % 2 == 0
            await self.callers[caller].call(
                self._agent_ids[agent], record, keep_session=keep_session
            )
            if not record.completed:
                await asyncio.sleep(_PAUSE_AFTER_FAILURE)

    async def keep_queueing(self, enough: Enough) -> None:
        """Ends with the agent offline, and calls from each account waiting for it."""
        switching = asyncio.create_task(self._keep_going_offline(enough))
        try:
            callers = range(self._options.callers, len(self.callers))
            await asyncio.gather(switching, *(self._queue_as(each, switching) for each in callers))
        finally:
            switching.cancel()

    async def finish_queued_calls(self) -> None:
        await self.instances[-1].start()
        await asyncio.gather(*self._readers)

    async def read_archives(self) -> None:
        async def read_as(caller: int) -> None:
            for call in self.calls:
                if call.caller == caller and call.completed:
                    await self.callers[caller].read_again(self._agent_ids[call.agent], call)

        await asyncio.gather(*map(read_as, range(len(self.callers))))

    async def _keep_going_offline(self, enough: Enough) -> None:
        while True:
            await asyncio.sleep(_OFFLINE_SECONDS)
            if enough():
                return
            await self.instances[-1].start()
            await asyncio.sleep(_ONLINE_SECONDS)
            await self.instances[-1].drain()

    async def _queue_as(self, caller: int, switching: asyncio.Task[None]) -> None:
        """Each call is made after the last was accepted, so the order that is owed is known."""
        agent, reader = len(self._agent_ids) - 1, None

        async def enqueue() -> None:
            nonlocal reader
            self.calls.append(record := CallRecord(len(self.calls), agent, caller, queued=True))
            if call := await self.callers[caller].enqueue(self._agent_ids[agent], record):
                reader = self._group.create_task(self._read_after(reader, call, record))
                self._readers.add(reader)

        while not switching.done():
            await enqueue()
            await asyncio.wait([switching], timeout=_QUEUEING_PAUSE)
        for _ in range(_LAST_QUEUED_CALLS):
            await enqueue()

    async def _read_after(
        self, earlier: asyncio.Task[None] | None, call: roost.AsyncCall, record: CallRecord
    ) -> None:
        if earlier:
            await earlier
        await self.callers[record.caller].read(self._agent_ids[record.agent], call, record)

    async def _start_agents(self, token: str, stack: contextlib.AsyncExitStack) -> None:
        hub, options = self._nodes[0], self._options
        singles = [f"agent-{index}" for index in range(options.agents)]
        for name in *singles, "replicated", "often-offline":
            self._agent_ids.append(await asyncio.to_thread(hub.create_agent, token, name))
        *single_ids, replicated, often_offline = self._agent_ids

        slots = max(1, options.callers // _CALLERS_PER_SLOT)
        places = [
            *((name, agent_id, None) for name, agent_id in zip(singles, single_ids, strict=True)),
            *((f"replica-{index}", replicated, slots) for index in range(_REPLICAS)),
            ("often-offline", often_offline, None),
        ]
        balancers = [await self._balancer(name, stack) for name, *_ in places]
        self._group = await stack.enter_async_context(asyncio.TaskGroup())
        stack.callback(self._stop)
        replies = Replies(options.seed, self.calls)
        self.instances += [
            Instance(name, agent_id, token, balancer, replies, self._group, max_calls)
            for (name, agent_id, max_calls), balancer in zip(places, balancers, strict=True)
        ]
        self.replicas += self.instances[options.agents : -1]
        async with asyncio.timeout(_LOGIN_SECONDS):
            for instance in self.instances:
                await instance.start()
            path, body = f"/api/developer/agents/{often_offline}", {"is_published": True}
            (await asyncio.to_thread(hub.request, "PUT", path, body, token)).raise_for_status()
            await self.instances[-1].drain()

    async def _balancer(self, name: str, stack: contextlib.AsyncExitStack) -> Balancer:
        rng = random.Random(f"{name} {self._options.seed}")
        return await stack.enter_async_context(Balancer([node.port for node in self._nodes], rng))

    def _stop(self) -> None:
        for reader in self._readers:
            reader.cancel()
        for instance in self.instances:
            instance.stop()
