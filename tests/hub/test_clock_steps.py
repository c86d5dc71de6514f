"""The wall clock of the hub and its store steps, as when their machine wakes from sleep."""

import time

import pytest

from testbed.clocks import SteppedClock
from testbed.hubs import HubProcess
from testbed.stores import StoreProcess
from tests.support.people import Person
from tests.support.scene import until

pytestmark = pytest.mark.system


@pytest.fixture
def clock(tmp_path):
    return SteppedClock(tmp_path)


@pytest.fixture
def store(tmp_path, stack, clock):
    store = StoreProcess(tmp_path / "store")
    clock.apply_to(store)
    return stack.enter_context(store)


@pytest.fixture
def hub(tmp_path, stack, clock, store):
    hub = HubProcess(tmp_path / "hub", redis_url=store.url, agent_silence=6, resume_grace=3)
    clock.apply_to(hub)
    yield stack.enter_context(hub)
    assert "Traceback" not in hub.output()


async def wait_for_a_reaping(scene, hub):
    """Returns once the hub has ended the call of an agent that left, so its reaper is running."""
    leaver = await scene.agent(hub)
    stream, _ = await scene.call(hub, leaver)
    leaver.cut()
    assert (await stream.failure())["code"] == "agent_offline"


@pytest.mark.parametrize("seconds", [120, -120])
async def test_a_running_task_goes_on(scene, hub, store, clock, seconds):
    agents = [await scene.agent(hub, version=version) for version in (2, 3)]
    for agent in agents:
        # Each heartbeat renews the agent's presence, so frequent ones would hide the step.
        scene.keep_beating(agent, interval=2.5)
    messages = [(await scene.call(hub, agent, mode="async"))[1] for agent in agents]
    await wait_for_a_reaping(scene, hub)

    clock.step(seconds)
    assert store.execute("TIME")[0] - time.time() == pytest.approx(seconds, abs=10)
    await wait_for_a_reaping(scene, hub)
    for agent, message in zip(agents, messages, strict=True):
        await agent.chunk(message, "whole")
        await agent.done(message)
        task = await scene.finished_task(hub, agent, message)
        assert (task["status"], task.get("result")) == ("completed", "whole")


async def test_an_agent_that_was_away_during_a_forward_step_can_resume(scene, hub, clock):
    await wait_for_a_reaping(scene, hub)
    agent = await scene.agent(hub)
    stream, message = await scene.call(hub, agent, resumable=True)
    agent.cut()
    await scene.offline(hub, agent)
    clock.step(120)
    await until(lambda: "clock stepped forward by 120 s" in hub.output())

    back = await scene.reconnect(hub, agent, message)
    await back.chunk(message, "whole")
    await back.done(message)
    assert await stream.text() == "whole"


async def test_history_and_the_directory_keep_up_after_a_backward_step(scene, hub, clock):
    owner = Person(scene, hub)
    agent = await owner.publish("sleeper")
    scene.keep_beating(agent)
    _, session = await owner.converse(agent, "before")
    assert (await owner.discover())["total"] == 1
    clock.step(-120)

    await owner.converse(agent, "after", session=session)
    history = await owner.json("GET", f"/api/agents/{agent.id}/sessions/{session}")
    assert [turn["message"] for turn in history["turns"]] == ["before", "after"]
    await owner.update(agent, is_published=False)
    assert (await owner.discover())["total"] == 0


async def test_a_step_does_not_use_up_the_time_of_a_sleeping_agent(scene, hub, clock):
    sleeper = await scene.agent(hub, resume_within=60)
    _, message = await scene.call(hub, sleeper, mode="async")
    sleeper.cut()
    await wait_for_a_reaping(scene, hub)
    clock.step(7200)
    await wait_for_a_reaping(scene, hub)

    awake = await scene.reconnect(hub, sleeper, message)
    await awake.done(message, result="whole")
    assert (await scene.finished_task(hub, awake, message)).get("result") == "whole"


async def test_queued_calls_keep_their_order_across_a_backward_step(scene, hub, clock):
    agent = await scene.agent(hub, max_calls=1)
    scene.keep_beating(agent, interval=1)
    for content, seconds in [("0", 0), ("1", -120), ("2", -120), ("3", 0)]:
        await scene.relay(hub, agent, content=content, mode="async", queue_for=3600)
        clock.step(seconds)
    assert [(await agent.reply())["content"] for _ in range(4)] == list("0123")
