"""How many calls each of an agent's replicas gets, when each is on a node of its own."""

import asyncio
import contextlib
import random
from collections.abc import AsyncIterator, Iterator, Sequence
from pathlib import Path

import roost
from roost.request import Handler
from testbed.hubs import HubProcess
from testbed.stores import StoreProcess

REPLICAS = 3

_MAX_WORK_SECONDS = 0.02
_LOGIN_SECONDS = 30


async def count_shares(
    directory: Path, calls: int, concurrencies: Sequence[int]
) -> dict[int, list[int]]:
    """For each number of calls at once, the replies that callers got from each replica."""
    async with contextlib.AsyncExitStack() as stack:
        store = stack.enter_context(StoreProcess(directory / "store"))
        nodes = [
            stack.enter_context(
                HubProcess(directory / f"node-{index}", redis_url=store.url, rate_limits="off")
            )
            for index in range(REPLICAS)
        ]
        token = nodes[0].create_user()
        agent_id = nodes[0].create_agent(token)
        group = await stack.enter_async_context(asyncio.TaskGroup())
        clients = []
        for index, node in enumerate(nodes):
            agent = roost.Agent(
                _answering(index), agent_id=agent_id, url=node.url, token=token, replica=True
            )
            stack.callback(group.create_task(agent.serve()).cancel)
            await asyncio.wait_for(agent.wait_until_online(), _LOGIN_SECONDS)
            clients.append(await stack.enter_async_context(roost.Client(node.url, token)))
        return {n: await _count(clients, agent_id, calls, n) for n in concurrencies}


def _answering(index: int) -> Handler:
    async def answer(request: roost.Request) -> AsyncIterator[str]:
        await asyncio.sleep(float(request.content))
        yield str(index)

    return answer


async def _count(
    clients: Sequence[roost.Client], agent_id: str, calls: int, at_once: int
) -> list[int]:
    shares, rng = [0] * REPLICAS, random.Random(1)

    async def call_in_turn(remaining: Iterator[int]) -> None:
        for _ in remaining:
            call = rng.choice(clients).call(agent_id, str(rng.uniform(0, _MAX_WORK_SECONDS)))
            replica = int(await call.text())
            shares[replica] += 1

    remaining = iter(range(calls))
    await asyncio.gather(*(call_in_turn(remaining) for _ in range(at_once)))
    return shares
