"""A hub with many calls on record, and the requests that list them."""

import contextlib
from collections.abc import AsyncIterator
from pathlib import Path

import httpx

from bench.scaling import Question
from roost_hub.agents.slots import agent_slot
from roost_hub.core.background import Background
from roost_hub.core.clock import iso, now_ms
from roost_hub.core.settings import Settings
from roost_hub.store.client import Store
from roost_hub.store.script import Script
from testbed.hubs import HubProcess
from testbed.stores import StoreProcess

_AGENTS, _CALLERS, _ONE_FAILURE_IN = 2, 7, 10
_PAGE = 20
_BATCH = 2000


class _AddRecords(Script[None]):
    """Record calls that have ended, with the hub's own modules, so that the lists are real."""

    file = "add_records.lua"
    first: int
    count: int
    total: int
    callers: list[str]
    one_failure_in: int = _ONE_FAILURE_IN


async def _add_records(url: str, agent_ids: list[str], callers: list[str], each: int) -> None:
    settings = Settings(redis_url=url, platform_secret="unused", store_timeout=60)
    store = Store(settings, Background())
    await store.topology.discover()
    for agent_id in agent_ids:
        for first in range(0, each, _BATCH):
            script = _AddRecords(first, min(_BATCH, each - first), each, callers)
            await store.run(store.key(agent_slot(agent_id)), script)
    await store.topology.close()


@contextlib.asynccontextmanager
async def populated(directory: Path, count: int) -> AsyncIterator[dict[str, Question]]:
    async with contextlib.AsyncExitStack() as stack:
        store = stack.enter_context(StoreProcess(directory / "store", config=['save ""']))
        hub = stack.enter_context(HubProcess(directory, redis_url=store.url, store_timeout=60))
        tokens = [hub.create_user(f"caller-{n}") for n in range(_CALLERS)]
        callers = [hub.request("GET", "/api/user/profile", token=t).json()["id"] for t in tokens]
        agent_ids = [hub.create_agent(tokens[0], f"agent-{n}") for n in range(_AGENTS)]
        began_ms, each = now_ms(), count // _AGENTS
        await _add_records(store.url, agent_ids, callers, each)

        async def client(token: str) -> httpx.AsyncClient:
            headers = {"Authorization": f"Bearer {token}"}
            http = httpx.AsyncClient(base_url=hub.url, headers=headers, trust_env=False)
            return await stack.enter_async_context(http)

        owner, caller = await client(tokens[0]), await client(tokens[1])
        middle = f"{(began_ms - each // 4) * 1000}.{agent_ids[0]}"
        lists = {
            "All of an owner's, first page": (owner, ""),
            "The same, far into the list": (owner, f"cursor={middle}"),
            "Those that failed": (owner, "state=failed"),
            "One caller's, to one agent": (owner, f"caller=caller-1&agent_id={agent_ids[0]}"),
            "Since a time": (owner, f"since={iso(began_ms - each)}"),
            "A caller's own": (caller, f"agent_id={agent_ids[0]}"),
        }
        yield {
            name: Question(
                http, f"/api/calls?limit={_PAGE}&{query}", lambda page: len(page["calls"]), _PAGE
            )
            for name, (http, query) in lists.items()
        }
