"""Brings up many links, a few at a time."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

from bench.relay.jobs import Endpoint
from bench.relay.load.connections import Http
from bench.relay.load.links import LINKS, Link, RoostLink

Answer = TypeVar("Answer")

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
    await ask_about(endpoint, of_roost(links), RoostLink.create_agent)
    await for_each(links, lambda link: link.connect_agent())
    return links


def of_roost(links: Sequence[Link]) -> list[RoostLink]:
    return [link for link in links if isinstance(link, RoostLink)]


async def ask_about(
    endpoint: Endpoint,
    links: Sequence[RoostLink],
    request: Callable[[RoostLink, Http], Awaitable[Answer]],
) -> list[Answer]:
    """Returns the responses, in any order."""
    remaining, answers = iter(links), []

    async def work() -> None:
        api = await Http().connect(endpoint.agent_port)
        for link in remaining:
            answers.append(await request(link, api))
        api.transport.close()

    await asyncio.gather(*(work() for _ in links[:_AT_ONCE]))
    return answers
