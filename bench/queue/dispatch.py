"""The CPU that one queued call costs, from its dispatch to its end, at a given depth of queue.

The agent has room for one call, and holds it until it is let go. A round lets a batch through, and
then the batch is replaced. Only the first half is measured, so that the cost of accepting a call
does not hide a difference in the cost of dispatching it.
"""

import asyncio
import contextlib
import statistics
from collections.abc import AsyncIterator, Iterable
from pathlib import Path
from typing import NamedTuple

import httpx

import roost
from bench.usage import Usage, read_usage
from testbed.hubs import HubProcess
from testbed.stores import StoreProcess

CALLS_PER_ACCOUNT = 10

_BATCH = 20
_CONNECTIONS = 4
_QUEUE_FOR = 86_400
_PLENTY = 10**6
_SETTLE_SECONDS = 0.1  # For the work that follows a call's end, such as its history.
_PATIENCE = 60


class Cost(NamedTuple):
    """Medians over the rounds. The first two are microseconds of CPU per call."""

    small: float
    large: float
    ratio: float


class _Queue:
    def __init__(self, hub: HubProcess, store: StoreProcess, http: httpx.AsyncClient) -> None:
        self._hub = hub
        self._pids = hub.process.pid, store.process.pid
        self._http = http
        self._owner = hub.create_user()
        self._id = hub.create_agent(self._owner)
        self._tokens: list[str] = []
        self._started: asyncio.Queue[int] = asyncio.Queue()
        self._may_finish = asyncio.Semaphore(0)

    @contextlib.asynccontextmanager
    async def filled(self, depth: int, accounts: int) -> AsyncIterator[None]:
        for index in range(accounts):
            created = await self._http.post(
                "/api/admin/users", json={"login": f"caller-{index}"}, headers=self._hub.platform
            )
            self._tokens.append(created.raise_for_status().json()["token"])
        # Each round goes from half a batch above the depth to half a batch below it.
        self._level = depth + _BATCH // 2
        agent = roost.Agent(
            self._answer, agent_id=self._id, url=self._hub.url, token=self._owner, max_calls=1
        )
        async with asyncio.TaskGroup() as group:
            serving = group.create_task(agent.serve())
            await asyncio.wait_for(agent.wait_until_online(), _PATIENCE)
            path, body = f"/api/developer/agents/{self._id}", {"is_published": True}
            self._hub.request("PUT", path, body, self._owner).raise_for_status()
            await self._enqueue(n % accounts for n in range(self._level + 1))
            await asyncio.wait_for(self._started.get(), _PATIENCE)
            yield
            serving.cancel()

    async def run_round(self) -> Usage:
        await self._check_depth(self._level)
        await asyncio.sleep(_SETTLE_SECONDS)
        before, served = read_usage(self._pids), []
        async with asyncio.timeout(_PATIENCE):
            for _ in range(_BATCH):
                self._may_finish.release()
                served.append(await self._started.get())
        await asyncio.sleep(_SETTLE_SECONDS)
        used = read_usage(self._pids).since(before)
        await self._check_depth(self._level - _BATCH)
        await self._enqueue(served)
        return used

    async def _answer(self, request: roost.Request) -> AsyncIterator[str]:
        self._started.put_nowait(int(request.content))
        await self._may_finish.acquire()
        yield "Done"

    async def _enqueue(self, accounts: Iterable[int]) -> None:
        remaining = iter(accounts)

        async def send_in_turn() -> None:
            for account in remaining:
                body = {"task_description": str(account), "mode": "async", "queue_for": _QUEUE_FOR}
                response = await self._http.post(
                    f"/api/agents/{self._id}/call",
                    json=body,
                    headers={"Authorization": f"Bearer {self._tokens[account]}"},
                )
                response.raise_for_status()

        await asyncio.gather(*(send_in_turn() for _ in range(_CONNECTIONS)))

    async def _check_depth(self, expected: int) -> None:
        status = await self._http.get(f"/api/agents/{self._id}/status", headers=self._hub.platform)
        if (found := status.raise_for_status().json()["queued_calls"]) != expected:
            raise RuntimeError(f"The queue has {found} calls, not {expected}")


async def compare_depths(
    directory: Path, depths: tuple[int, int], rounds: int, *, many: bool
) -> dict[str, Cost]:
    """Each depth has its own hub and store, and they take turns. `many` is of accounts."""
    async with contextlib.AsyncExitStack() as stack:
        queues = []
        for name, depth in zip(("small", "large"), depths, strict=True):
            store = stack.enter_context(StoreProcess(directory / name / "store"))
            hub = HubProcess(
                directory / name,
                redis_url=store.url,
                rate_limits="off",
                max_queued_calls=_PLENTY,
                max_queued_calls_per_caller=_PLENTY,
            )
            stack.enter_context(hub)
            http = httpx.AsyncClient(base_url=hub.url, timeout=_PATIENCE, trust_env=False)
            queues.append(_Queue(hub, store, await stack.enter_async_context(http)))
            accounts = depth // CALLS_PER_ACCOUNT if many else 1
            await stack.enter_async_context(queues[-1].filled(depth, accounts))
        # The first round is a warm-up.
        _, *pairs = [[await each.run_round() for each in queues] for _ in range(1 + rounds)]
    return {
        "Hub and store": _cost((a.cpu_seconds, b.cpu_seconds) for a, b in pairs),
        "Store alone": _cost((a.store_cpu_seconds, b.store_cpu_seconds) for a, b in pairs),
    }


def _cost(seconds: Iterable[tuple[float, float]]) -> Cost:
    rows = [(small / _BATCH * 1e6, large / _BATCH * 1e6, large / small) for small, large in seconds]
    return Cost(*(statistics.median(column) for column in zip(*rows, strict=True)))
