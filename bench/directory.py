"""Discovery and statistics on a hub with many agents, beside one with ten times as many."""

import asyncio
import contextlib
import sys
from collections.abc import AsyncIterator
from operator import itemgetter
from pathlib import Path

import httpx

from bench.scaling import Question, main
from roost import Agent, Client, Request
from roost_hub.accounts.users import User, Users
from roost_hub.agents.records import AgentRecord, AgentRecords
from roost_hub.core.settings import Settings
from roost_hub.server.lifecycle import running_hub
from testbed.hubs import HubProcess
from testbed.stores import StoreProcess

_PAGE = 20
_CAPABILITIES = 10
_AGENTS_PER_OWNER = 100
_OWNERS_AT_ONCE = 50
_CALLS = 20


async def _publish_agents(redis_url: str, count: int) -> None:
    """Publish agents with the hub's own code, so that the indexes are real."""
    settings = Settings(redis_url=redis_url, platform_secret="unused", store_timeout=60)
    turns = asyncio.Semaphore(_OWNERS_AT_ONCE)

    async def add_owner(first: int) -> None:
        async with turns:
            await services[Users].add(owner := User(login=f"author-{first}"))
            for n in range(first, min(first + _AGENTS_PER_OWNER, count)):
                skills = (f"skill-{n % _CAPABILITIES}",)
                await services[AgentRecords].create(
                    AgentRecord(
                        owner_id=owner.id, name=f"agent-{n}", capabilities=skills, is_published=True
                    )
                )

    async with running_hub(settings) as services:
        await asyncio.gather(*map(add_owner, range(0, count, _AGENTS_PER_OWNER)))


async def _echo(request: Request) -> AsyncIterator[str]:
    yield request.content


@contextlib.asynccontextmanager
async def _populated(directory: Path, count: int) -> AsyncIterator[dict[str, Question]]:
    async with contextlib.AsyncExitStack() as stack:
        store = stack.enter_context(StoreProcess(directory / "store"))
        await _publish_agents(store.url, count - _PAGE)
        hub = stack.enter_context(HubProcess(directory, redis_url=store.url))
        token = hub.create_user()
        for n in range(_PAGE):
            agent = Agent(_echo, name=f"online-{n}", url=hub.url, token=token)
            stack.callback(asyncio.create_task(agent.serve()).cancel)
            await agent.wait_until_online()
            hub.request("PUT", f"/api/developer/agents/{agent.id}", {"is_published": True}, token)
        async with Client(hub.url, token) as client:
            for _ in range(_CALLS):
                await client.call(str(agent.id), "hello").text()

        headers = {"Authorization": f"Bearer {token}"}
        http = httpx.AsyncClient(base_url=hub.url, headers=headers, trust_env=False)
        await stack.enter_async_context(http)
        searches = {
            "first page": ("", count),
            "last page": (f"offset={count - _PAGE}", count),
            "by capability": ("capability=skill-0", len(range(0, count - _PAGE, _CAPABILITIES))),
            "online only": ("online=true", _PAGE),
            "by name": ("name=agent-7", 1),
        }
        questions = {
            f"Discovery, {name}": Question(
                http, f"/api/agents/discover?{query}", itemgetter("total"), total
            )
            for name, (query, total) in searches.items()
        }
        month = f"/api/agents/{agent.id}/stats?period=month"
        yield {
            **questions,
            "Statistics of a month": Question(http, month, itemgetter("completed"), _CALLS),
        }


if __name__ == "__main__":
    sys.exit(main(__doc__, "agents", _populated))
