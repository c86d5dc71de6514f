"""Brings up many links, a few at a time."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence

from bench.relay.jobs import Endpoint
from bench.relay.load.connections import Http
from bench.relay.load.links import LINKS, Link, RoostLink

# Enough for the store to share each fsync among many, and far below any listen backlog.
_AT_ONCE = 32


async def for_each(links: Sequence[Link], step: Callable[[Link], Awaitable[object]]) -> None:
    remaining = iter(links)

    async def work() -> None:
        for link in remaining:
            await step(link)

    await asyncio.gather(*(work() for _ in range(_AT_ONCE)))


async def connect_agents(endpoint: Endpoint, numbers: range) -> list[Link]:
    links = [LINKS[endpoint.dialect](endpoint, number) for number in numbers]
    await _create_agents(endpoint, [link for link in links if isinstance(link, RoostLink)])
    await for_each(links, lambda link: link.connect_agent())
    return links


async def _create_agents(endpoint: Endpoint, links: Sequence[RoostLink]) -> None:
    remaining = iter(links)

    async def work() -> None:
        api = await Http().connect(endpoint.agent_port)
        for link in remaining:
            await link.create_agent(api)
        api.transport.close()

    await asyncio.gather(*(work() for _ in links[:_AT_ONCE]))
