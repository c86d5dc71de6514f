"""Replicas, draining and `resume_within`, with the agents in this process."""

import asyncio
import uuid

import pytest

from roost import Agent, Client, ConfigError, Files, drain
from tests.support.old_hub import OldHub
from tests.support.people import Person
from tests.support.scene import until
from tests.support.served import Served
from tests.support.servers import Wiretap
from tests.support.wire import PATIENCE


@pytest.fixture
async def served(scene, hub, owner):
    return await Served.create(scene, hub, owner)


class Held:
    """A handler that answers with its name, once it may."""

    def __init__(self, name="held", may_answer=False):
        self.name = name
        self.requests = []
        self.may_answer = asyncio.Event()
        if may_answer:
            self.may_answer.set()

    async def __call__(self, request):
        self.requests.append(request)
        await self.may_answer.wait()
        yield self.name


async def finish(work):
    return await asyncio.wait_for(work, PATIENCE)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("replica", "no"),
        *(("max_calls", each) for each in (0, 1.5, True, "2", 2**31 + 1)),
        *(("resume_within", each) for each in (0, 86_401, "8h", float("nan"))),
        *(("drain_timeout", each) for each in (-1, None, float("inf"))),
    ],
)
def test_a_bad_option_is_named(name, value):
    with pytest.raises(ConfigError, match=f"{name} must be .*not {value!r}"):
        Agent(Held(), name="agent", url="http://127.0.0.1:1", token="t", **{name: value})


async def test_replicas_that_start_together_make_one_agent(scene, hub, owner):
    login = {"url": hub.url, "token": owner.token}
    agents = [Agent(Held(), name="New Agent", replica=True, **login) for _ in range(4)]
    for agent in agents:
        scene.spawn(agent.serve())
    await until(lambda: all(agent.is_online for agent in agents))
    (listed,) = (await owner.json("GET", "/api/developer/agents"))["agents"]
    assert {agent.id for agent in agents} == {listed["id"]}


async def test_calls_past_max_calls_wait_at_the_hub(served):
    await served.start(handler := Held(), max_calls=2)
    calls = [await served.call() for _ in range(3)]
    await until(lambda: len(handler.requests) == 2)
    assert (await served.status(calls[2]))["state"] == "queued"
    handler.may_answer.set()
    assert [await served.result(call) for call in calls] == ["held"] * 3


async def test_a_drain_finishes_open_calls_and_leaves_new_ones_to_others(served):
    old = await served.start(handler := Held("old"), replica=True)
    first = await served.call()
    await until(lambda: handler.requests)
    await served.start(Held("new", may_answer=True), replica=True)
    draining = asyncio.gather(old.drain(), old.drain())
    await served.until_draining()
    assert [await served.result(await served.call()) for _ in "123"] == ["new"] * 3
    assert not draining.done()
    handler.may_answer.set()
    await finish(draining)
    assert (served.serving[old].result(), await served.result(first)) == (None, "old")
    await finish(old.serve())
    assert not old.is_online


async def test_a_session_stays_with_its_replica_until_that_drains(served, hub):
    def replica(name):
        async def handler(request):
            yield f"{name} {request.session_moved}"

        return served.start(handler, replica=True)

    agents = {name: await replica(name) for name in "ab"}
    async with Client(hub.url, served.identity.token) as client:
        first = client.call(served.identity.id, "hi")
        name, moved = (await first.text()).split()
        other = "a" if name == "b" else "b"

        def turn():
            return client.call(served.identity.id, "hi", session_key=first.session_key).text()

        assert [moved, await turn(), await turn()] == ["False", *[f"{name} False"] * 2]
        await finish(agents[name].drain())
        assert [await turn(), await turn()] == [f"{other} True", f"{other} False"]


@pytest.mark.parametrize("cause", ["drain timeout of 0.2 s passed", "told to stop at once"])
async def test_a_drain_that_is_cut_short_tells_the_callers_why(served, cause):
    timeout = 0.2 if "timeout" in cause else 100
    agent = await served.start(handler := Held(), replica=True, drain_timeout=timeout)
    call = await served.call()
    await until(lambda: handler.requests)
    draining = asyncio.create_task(agent.drain())
    if "at once" in cause:
        await served.until_draining()
        served.serving[agent].cancel()
    await finish(draining)
    status = await served.ended(call)
    assert status["error_code"] == "agent_offline"
    assert cause in status["error_message"]


async def test_a_drain_goes_on_after_a_cut_socket(served, hub):
    async with Wiretap(hub.port) as tap:
        agent = await served.start(handler := Held("old"), url=tap.url, replica=True)
        call = await served.call()
        await until(lambda: handler.requests)
        draining = asyncio.create_task(agent.drain())
        await served.until_draining()
        (before,) = await served.instances()
        tap.cut()

        async def is_draining_again():
            found = await served.instances()
            return (
                found
                and found[0]["connected_at"] != before["connected_at"]
                and found[0]["draining"]
            )

        await until(is_draining_again)
        handler.may_answer.set()
        await finish(draining)
    assert (await served.result(call), len(handler.requests)) == ("old", 1)


async def test_an_idle_drain_serves_a_call_that_was_lost_with_its_socket(served, hub):
    async with Wiretap(hub.port) as tap:
        agent = await served.start(Held(may_answer=True), url=tap.url, replica=True)
        tap.silence()
        call = await served.call()
        tap.cut()
        await finish(agent.drain())
    assert await served.result(call) == "held"


@pytest.mark.system
async def test_a_drain_goes_on_when_its_node_shuts_down(scene, start_hub, store):
    leaving, staying = (start_hub(redis_url=store.url) for _ in "12")
    served = await Served.create(scene, staying, Person(scene, staying))
    async with Wiretap(leaving.port) as tap:
        agent = await served.start(handler := Held(), url=tap.url, replica=True)
        call = await served.call()
        await until(lambda: handler.requests)
        draining = asyncio.create_task(agent.drain())
        await served.until_draining()
        tap.point_at(staying.port)
        await asyncio.to_thread(leaving.stop)
        handler.may_answer.set()
        await finish(draining)
    assert (await served.result(call), len(handler.requests)) == ("held", 1)


async def test_an_idle_drain_does_not_wait_long_for_a_hub_that_is_gone(served, hub, monkeypatch):
    monkeypatch.setattr(drain, "_MAX_IDLE_REDIAL", 0.2)
    async with Wiretap(hub.port) as tap:
        agent = await served.start(Held(), url=tap.url, replica=True)
    await finish(agent.drain())
    assert served.serving[agent].result() is None


async def test_a_drain_waits_for_the_caller_to_fetch_its_files(served, hub, tmp_path):
    (made := tmp_path / "made").mkdir()
    (made / "report.txt").write_text("done")

    async def handler(request):
        yield Files(made)

    agent = await served.start(handler, replica=True)
    async with Client(hub.url, served.identity.token) as client:
        call = client.call(served.identity.id, "go", with_files=True)
        await call.text()
        await served.start(Held(), replica=True)
        draining = asyncio.create_task(agent.drain())
        await served.until_draining()
        await call.download(tmp_path / "fetched")
    await finish(draining)
    assert (tmp_path / "fetched/report.txt").read_text() == "done"


async def test_with_an_old_hub_a_drain_only_finishes_the_open_calls(scene, caplog):
    async with OldHub() as hub:
        login = {"agent_id": str(uuid.uuid4()), "url": hub.url, "token": "t"}
        agent = Agent(handler := Held(), replica=True, max_calls=1, **login)
        scene.spawn(agent.serve())
        await hub.send_call()
        await until(lambda: handler.requests)
        draining = asyncio.create_task(agent.drain())
        await until(lambda: agent._drain.requested.is_set())
        handler.may_answer.set()
        await finish(draining)
    assert [hub.frames.get_nowait()["type"] for _ in range(hub.frames.qsize())] == ["chunk", "done"]
    assert "too old for replicas, so it ignores replica and max_calls" in caplog.text


async def test_resume_within_keeps_an_async_call_past_the_usual_wait(scene, start_hub):
    hub = start_hub(resume_grace=0.5)
    owner = Person(scene, hub)
    patient, usual = [await Served.create(scene, hub, owner) for _ in "12"]
    handler = Held()
    async with Wiretap(hub.port) as tap:
        await patient.start(handler, url=tap.url, resume_within=3600)
        await usual.start(handler, url=tap.url)
        kept, lost = await patient.call(), await usual.call()
        await until(lambda: len(handler.requests) == 2)
        tap.refusing = True
        tap.cut()
        handler.may_answer.set()
        assert (await usual.ended(lost))["error_code"] == "agent_offline"
        assert (await patient.status(kept))["status"] == "running"
        tap.refusing = False
        assert await patient.result(kept) == "held"
    assert len(handler.requests) == 2
