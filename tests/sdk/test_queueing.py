"""The caller's side of the queue."""

import asyncio
import math

import pytest

from roost import CallFailed, Client, ConfigError, QueuedEvent, Refused
from tests.support.asking import Served
from tests.support.people import Person
from tests.support.scene import until


@pytest.fixture
async def client(hub, owner):
    async with Client(hub.url, owner.token) as client:
        yield client


async def test_calls_wait_for_an_offline_agent_and_know_their_place(scene, hub, owner, client):
    identity = await owner.create()
    first = await client.start(identity.id, "one", queue_for=60)
    status = await first.status()
    assert (status.state, status.position, status.has_ended) == ("queued", 1, False)
    events = client.call(identity.id, "two", queue_for=60.5).events()
    await anext(events)
    assert await anext(events) == QueuedEvent(2)
    agent = await scene.agent(hub, identity)
    for served in [await Served.by(agent), await Served.by(agent)]:
        await served.finish(served.message["content"])
    assert (await first.wait()).result == "one"
    assert [event.delta async for event in events if hasattr(event, "delta")] == ["two"]


async def test_a_wait_that_runs_out_fails_the_call(owner, client):
    call = await client.start((await owner.create()).id, "go", queue_for=0.2)
    with pytest.raises(CallFailed) as failure:
        await call.wait()
    assert failure.value.code == "queue_timeout"


@pytest.mark.parametrize(
    ("seconds", "error"), [(8 * 86_400, Refused), (-1, Refused), (math.nan, ConfigError)]
)
async def test_a_bad_wait_is_refused_by_name(owner, client, seconds, error):
    with pytest.raises(error, match="queue_for"):
        await client.start((await owner.create()).id, "go", queue_for=seconds)


@pytest.mark.system
async def test_a_full_queue_is_not_retried(scene, start_hub):
    hub = start_hub(max_queued_calls_per_caller=1)
    owner = Person(scene, hub)
    identity = await owner.create()
    async with Client(hub.url, owner.token, resume_timeout=600) as client, asyncio.timeout(20):
        await client.start(identity.id, "one", queue_for=60)
        for attempt in (
            client.start(identity.id, "two", queue_for=60),
            client.call(identity.id, "two", queue_for=60).text(),
        ):
            with pytest.raises(Refused) as refusal:
                await attempt
            assert refusal.value.code == "queue_full"


@pytest.mark.system
async def test_a_stream_of_only_pings_is_not_taken_for_dead(scene, start_hub):
    """The call is queued, and then asks, each for longer than the client's `silence`."""
    hub, silence = start_hub(ping_interval=0.3, recheck_interval=0.1), 1.5
    owner = Person(scene, hub)
    identity = await owner.create()
    async with Client(hub.url, owner.token, silence=silence, resume_timeout=0) as client:
        call = client.call(identity.id, "go", queue_for=60, on_question=lambda question: None)
        reply = scene.spawn(call.text())
        await until(lambda: call.session_key)
        assert not (await asyncio.wait([reply], timeout=2 * silence))[0]
        served = await Served.by(await scene.agent(hub, identity))
        await served.ask("q")
        assert not (await asyncio.wait([reply], timeout=2 * silence))[0]
        await call.answer("q", "now")
        await served.finish()
        assert await reply == "finished"
