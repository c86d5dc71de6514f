"""Activities for an agent that is offline before and after them. Each checks its own outcome."""

import asyncio
from collections.abc import Callable

from bench.chaos.balancer import Balancer
from bench.soak.activities import AGENTS, Fixtures, failing_with, file_transfers
from bench.soak.agents import REPLY, ScriptedAgent
from bench.soak.deployment import MAX_WAIT_SECONDS

_QUEUED_CALLS = 4


async def unserved_calls(fixtures: Fixtures, agent_id: str) -> None:
    """One queued call is cancelled, and the wait of another runs out."""
    cancelled = await fixtures.client.start(agent_id, "reply", queue_for=MAX_WAIT_SECONDS)
    await cancelled.cancel()
    with failing_with("cancelled"):
        await cancelled.wait()
    with failing_with("queue_timeout"):
        await fixtures.client.call(agent_id, "reply", queue_for=1).text()


async def replicas(fixtures: Fixtures, agent_id: str, new_link: Callable[[], Balancer]) -> None:
    """Two replicas work off a queue. One drains, and the other vanishes in mid-call."""
    client = fixtures.client
    calls = [
        await client.start(agent_id, "slow", queue_for=MAX_WAIT_SECONDS)
        for _ in range(_QUEUED_CALLS)
    ]
    async with new_link() as link:
        draining, vanishing = (
            ScriptedAgent(agent_id, url, fixtures.token, fixtures.file, replica=True)
            for url in (fixtures.url, link.url)
        )
        async with draining.online(), vanishing.online():
            for status in await asyncio.gather(*(call.wait() for call in calls)):
                assert status.result == REPLY
            # An idle replica's turn comes next, so each of the two gets one of these sessions.
            sessions = [client.call(agent_id, "reply") for _ in range(2)]
            for call in sessions:
                assert await call.text() == REPLY
            await draining.drain()
            for call in sessions:
                again = client.call(agent_id, "reply", session_key=call.session_key)
                assert await again.text() == REPLY
            await file_transfers(fixtures, vanishing)
            with failing_with("agent_offline"):
                async for _ in client.call(agent_id, vanishing.endless_command()[0]):
                    link.close()


async def deleted_with_a_queue(fixtures: Fixtures) -> None:
    agent_id = (await fixtures.ask("POST", AGENTS, {"name": "absent"}, 201))["agent"]["id"]
    await fixtures.client.start(agent_id, "reply", queue_for=MAX_WAIT_SECONDS)
    deleted = None
    with failing_with("agent_offline"):
        async for _ in fixtures.client.call(agent_id, "reply", queue_for=MAX_WAIT_SECONDS).events():
            deleted = deleted or await fixtures.ask("DELETE", f"{AGENTS}/{agent_id}")
