"""Content moving from the store to blobs, its expiry, and the quota."""

import asyncio
import json
import os

import psutil
import pytest

from testbed.stores import StoreProcess
from tests.support.people import AGENTS, Person
from tests.support.scene import until

MIB = 2**20


class Deployment:
    """Two nodes that archive almost at once, with their store and their folder of blobs."""

    def __init__(self, nodes, store, folder):
        self.nodes, self.hub, self.store, self.folder = nodes, nodes[0], store, folder

    def keys(self, agent, kind=""):
        return self.store.execute("KEYS", f"*{agent.id}*:{kind}*")

    def blobs(self, agent):
        return [path for path in self.folder.rglob("*") if agent.id in str(path) and path.is_file()]

    async def archived(self, agent):
        await until(lambda: not self.keys(agent, "call:"))


@pytest.fixture(scope="module")
def site(checked_hub, tmp_path_factory):
    folder = tmp_path_factory.mktemp("blobs")
    settings = {"blob_url": folder.as_uri(), "log_retention": 0.2, "resume_grace": 2}
    settings |= {"max_stored_bytes": 30 * MIB}
    with (
        StoreProcess(tmp_path_factory.mktemp("store")) as store,
        checked_hub(redis_url=store.url, **settings) as first,
        checked_hub(redis_url=store.url, **settings) as second,
    ):
        yield Deployment((first, second), store, folder)


@pytest.fixture
def owner(scene, site):
    return Person(scene, site.hub)


@pytest.fixture
def stranger(scene, site):
    return Person(scene, site.hub)


async def answered(person, agent, task="hello", session=None, request_id=None, **done):
    headers = {"X-Session-Key": session} if session else None
    call = await person.call(agent, task, headers, request_id=request_id)
    message = await agent.expect("message")
    assert message["content"] == task
    await agent.done(message, **done)
    await agent.acknowledged(message, 1)
    return call


async def test_a_cancelled_calls_stream_is_served_as_it_was_first_sent(scene, site, owner):
    agent = await owner.connect()
    stream = await owner.stream(agent, interactive=True, resumable=True)
    opening = len(stream.raw)
    message = await agent.expect("message")
    await agent.chunk(message, "想", kind="thinking")
    await agent.chunk(message, "{}", kind="tool_input", tool_name="ls", tool_call_id="1")
    await agent.ask(message)
    await agent.acknowledged(message, 3)
    await owner.answer(agent, message, "yes")
    await agent.expect("answer")
    await agent.chunk(message, "partial\u2028")
    while (await stream.next()).get("id") != 4:
        pass
    await owner.json("POST", f"/api/agents/{agent.id}/calls/{message['request_id']}/cancel")
    await stream.rest()
    before = await owner.record(agent, message)

    await site.archived(agent)
    for node in site.nodes:
        again = await scene.events(node, agent, message, headers=owner.bearer)
        await again.rest()
        assert again.raw == stream.raw[opening:]
    tail = await scene.events(site.nodes[1], agent, message, after=3, headers=owner.bearer)
    assert [each["type"] for each in await tail.rest()] == ["answered", "chunk", "error"]
    assert await owner.record(agent, message) == before
    assert (before["state"], before["result"]) == ("cancelled", "partial\u2028")
    assert "ended" in (await owner.answer(agent, message, "no", status=409))["message"]


async def test_an_archived_task_is_still_a_task(site, owner):
    agent = await owner.connect()
    call = await answered(owner, agent, request_id="once", result="kept", data={"a": 1})
    before = await owner.task(agent, call)
    await site.archived(agent)
    assert await owner.task(agent, call) == before
    assert (await owner.call(agent, request_id="once"))["state"] == "completed"
    await owner.call(agent, "another task", request_id="once", status=409)
    await owner.json("POST", f"/api/agents/{agent.id}/rate", {"call_id": "once", "rating": 4})
    history = await owner.json("GET", f"/api/agents/{agent.id}/sessions/{call['session_key']}")
    assert [(t["message"], t["reply"], t["rating"]) for t in history["turns"]] == [
        ("hello", "kept", 4)
    ]


async def test_two_callers_with_one_request_id_each_get_their_own_call(
    scene, site, owner, stranger
):
    agent = await owner.publish()
    first = await owner.call(agent, "mine", request_id="1")
    await agent.acknowledged(await agent.reply("for the owner"), 2)
    await site.archived(agent)
    second = await stranger.stream(agent, "theirs", request_id="1")
    message = await agent.expect("message")
    await agent.chunk(message, "for the stranger", seq=1)
    assert (await second.next())["delta"] == "for the stranger"

    assert (
        await (await scene.events(site.hub, agent, first, headers=owner.bearer)).text()
        == "for the owner"
    )
    await owner.json("POST", f"/api/agents/{agent.id}/calls/1/cancel")
    await agent.done(message)
    assert await second.text() == ""
    await site.archived(agent)
    assert [(await each.record(agent, first))["message"] for each in (owner, stranger)] == [
        "mine",
        "theirs",
    ]
    assert len(await owner.calls()) == 2


async def test_a_call_outside_a_session_keeps_only_its_record(scene, site):
    agent = await scene.agent(site.hub)
    for content in ("first", "second"):  # The platform may use an id again.
        stream, message = await scene.call(site.hub, agent, request_id="r", content=content)
        await agent.chunk(message, "hi", seq=1)
        await agent.done(message)
        assert await stream.text() == "hi"
        await site.archived(agent)
    assert (await scene.events(site.hub, agent, message, after=0)).status == 410
    record = await scene.json(site.hub, "GET", f"/api/agents/{agent.id}/calls/r")
    assert (record["state"], record["content"], record["result"]) == ("completed", "gone", None)
    assert site.blobs(agent) == []


async def test_a_slow_reader_goes_on_from_the_blob(site, owner):
    agent = await owner.connect()
    stream = await owner.stream(agent)
    message = await agent.expect("message")
    deltas = [os.urandom(25_000).hex() for _ in range(400)]
    for delta in deltas:
        await agent.chunk(message, delta)
    await agent.done(message)
    await site.archived(agent)
    assert await stream.text() == "".join(deltas)


async def test_large_messages_and_results_arrive_whole(scene, site, owner):
    identity = await owner.create()
    task, result = "问" * 500_000, os.urandom(2 * MIB).hex() + '"\\\n😀'
    call = await owner.call(identity, task, queue_for=60)
    assert sum(site.store.execute("MEMORY USAGE", key) for key in site.keys(identity)) < 20_000
    agent = await scene.agent(site.nodes[1], identity)
    message = await agent.expect("message")
    assert message["content"] == task
    await agent.done(message, result=result)
    await agent.acknowledged(message, 1)
    assert (await owner.task(agent, call))["result"] == result
    record = await owner.record(agent, call)
    assert (record["message"], record["result"]) == (task, result)
    await until(lambda: len(site.blobs(agent)) == 1)


@pytest.mark.system
@pytest.mark.parametrize("in_one_session", [False, True])
async def test_a_finished_call_keeps_at_most_2_kib_of_the_stores_memory(
    site, owner, in_one_session
):
    agent, session, count = await owner.connect(), None, 200
    usage = {
        "model": "a-model-with-a-long-name",
        "input_tokens": 12345,
        "output_tokens": 678,
        "cost_usd": 0.1,
    }
    for _ in range(count):
        call = await answered(
            owner, agent, "a task " * 20, session, result="x" * 22_000, usage=usage
        )
        session = call["session_key"] if in_one_session else None
    await site.archived(agent)
    sizes = [site.store.execute("MEMORY USAGE", key, "SAMPLES", 0) for key in site.keys(agent)]
    assert sum(sizes) / count < 2048


async def test_the_quota_refuses_new_calls_and_deleting_frees_it(site, owner, stranger):
    first, second = await owner.publish(), await owner.publish()
    calls = [await answered(stranger, first, result="x" * 5 * MIB) for _ in range(6)]
    refusal = await stranger.call(first, status=403)
    assert (refusal["error"], "ROOST_MAX_STORED_BYTES" in refusal["message"]) == (
        "quota_exceeded",
        True,
    )
    use = await stranger.json("GET", "/api/storage")
    assert use["call_bytes"][first.id] == use["used_bytes"] > use["quota_bytes"] == 30 * MIB
    assert len((await stranger.task(first, calls[0]))["result"]) == 5 * MIB
    await answered(owner, first)

    async def is_refused_elsewhere():
        body = {"task_description": "x", "mode": "async"}
        return (await stranger.request("POST", f"/api/agents/{second.id}/call", body)).status == 403

    await until(is_refused_elsewhere)
    await site.archived(first)
    await stranger.json("DELETE", f"/api/agents/{first.id}/sessions/{calls[0]['session_key']}")
    await stranger.call(second)
    await until(lambda: len(site.blobs(first)) == 6)
    await stranger.record(first, calls[0], status=404)
    assert calls[0]["request_id"] not in str(await stranger.calls())
    assert (await owner.record(first, calls[0]))["caller"]["login"] == stranger.login
    assert len(await owner.calls(f"agent_id={first.id}&caller={stranger.login}")) == 6

    await owner.json("DELETE", f"{AGENTS}/{first.id}")
    await until(lambda: not site.blobs(first))
    assert await stranger.used_bytes() < MIB
    await until(lambda: all(site.store.execute("TTL", key) != -1 for key in site.keys(first)))


async def test_an_owner_can_delete_what_its_agents_asked_even_once_they_are_gone(
    site, owner, stranger
):
    target, helper = await stranger.publish(), await owner.create()
    await answered(await owner.key_for(helper), target, result="x" * 100_000)
    await owner.call(target, headers={"X-Caller-Agent-Id": helper.id})
    await target.acknowledged(await target.reply("x" * 100_000), 2)
    kept = await answered(stranger, target, result="kept")
    await owner.json("DELETE", f"{AGENTS}/{helper.id}")

    path = f"/api/storage/sessions/{target.id}?idle_for="
    assert [await owner.json("DELETE", path + idle) for idle in ("60", "0")] == [
        {"deleted": 0},
        {"deleted": 2},
    ]
    assert await owner.used_bytes() == 2 * 1024
    assert (await stranger.task(target, kept))["result"] == "kept"


async def test_using_a_request_id_again_does_not_erase_the_owners_record(owner, stranger):
    agent = await owner.publish()
    for task in ("first", "second", "third"):
        call = await stranger.call(agent, task, request_id="1")
        await agent.done(await agent.expect("message"), seq=1)
        await agent.acknowledged(call, 1)
        assert (await stranger.record(agent, call))["message"] == task
        await stranger.json("DELETE", f"/api/agents/{agent.id}/sessions/{call['session_key']}")
    assert [each["request_id"] for each in await owner.calls()] == ["1"] * 3


async def test_a_call_goes_on_when_its_session_is_deleted(site, owner):
    agent = await owner.connect()
    stream = await owner.stream(agent)
    message = await agent.expect("message")
    await owner.json("DELETE", f"/api/agents/{agent.id}/sessions/{message['session_id']}")
    await agent.chunk(message, "whole")
    await agent.done(message)
    assert await stream.text() == "whole"
    await site.archived(agent)
    assert site.blobs(agent) == []


@pytest.mark.system
async def test_everything_about_a_call_goes_after_the_session_retention(
    scene, store, start_hub, tmp_path
):
    brief = {
        "log_retention": 0.1,
        "result_retention": 0.1,
        "session_retention": 2,
        "resume_grace": 2,
    }
    hub = start_hub(redis_url=store.url, blob_url=(tmp_path / "blobs").as_uri(), **brief)
    site, owner = Deployment((hub,), store, tmp_path / "blobs"), Person(scene, hub)
    agent = await owner.connect()
    call = await answered(owner, agent)
    await until(lambda: site.blobs(agent))
    await until(lambda: not site.blobs(agent))
    await owner.record(agent, call, status=404)
    assert (await owner.calls(), await owner.used_bytes()) == ([], 0)
    await until(lambda: not site.keys(agent, "record") + site.keys(agent, "stored_bytes"))


@pytest.mark.system
@pytest.mark.parametrize("as_chunk", [False, True], ids=["result", "one chunk"])
async def test_slow_readers_of_a_large_task_cost_little_memory(scene, start_hub, stack, as_chunk):
    hub = start_hub(max_buffer_bytes=MIB // 4)
    owner = Person(scene, hub)
    agent, text = await owner.connect(), os.urandom(3_750_000).hex()
    call = await owner.call(agent)
    message = await agent.expect("message")
    if as_chunk:
        await agent.chunk(message, text)
    await agent.done(message, result=None if as_chunk else text)
    await agent.acknowledged(message, 1 + as_chunk)

    process = psutil.Process(hub.process.pid)
    before = process.memory_info().rss
    path = f"/api/agents/{agent.id}/task-status/{call['request_id']}"
    responses = await asyncio.gather(*(owner.request("GET", path) for _ in range(100)))
    assert json.loads(await responses[0].response.aread())["result"] == text
    assert process.memory_info().rss - before < 100 * 2 * MIB


@pytest.mark.system
async def test_an_archived_stream_survives_the_death_of_hub_and_store(scene, start_hub):
    hub = start_hub(log_retention=0.1)
    owner = Person(scene, hub)
    agent = await owner.connect()
    call = await owner.call(agent)
    await agent.acknowledged(await agent.reply("one", "two"), 3)
    await until(lambda: any(agent.id in str(p) and p.is_file() for p in hub.data_dir.rglob("*")))
    for process in hub.family():
        process.kill()
    hub.process.wait()
    hub.start()
    assert await (await scene.events(hub, agent, call, headers=owner.bearer)).text() == "onetwo"


@pytest.mark.system
async def test_killing_a_node_while_it_archives_loses_nothing(scene, store, start_hub, tmp_path):
    folder = tmp_path / "blobs"
    settings = {"blob_url": folder.as_uri(), "resume_grace": 2}
    hub = start_hub(redis_url=store.url, **settings)
    site, owner = Deployment((hub,), store, folder), Person(scene, hub)
    agent, deltas = await owner.connect(), [os.urandom(50_000).hex() for _ in range(300)]
    call = await owner.call(agent)
    await agent.acknowledged(await agent.reply(*deltas), len(deltas) + 1)
    await until(lambda: list(folder.rglob("*.draft")), interval=0.001)
    hub.kill()
    assert site.keys(agent, "log:")

    other = start_hub(redis_url=store.url, **settings)
    await site.archived(agent)
    stream = await scene.events(other, agent, call, headers=owner.bearer)
    assert await stream.text() == "".join(deltas)


@pytest.mark.s3
async def test_with_s3_away_calls_go_on_and_archiving_catches_up(scene, store, start_hub, s3):
    hub = start_hub(redis_url=store.url, blob_url=s3.url, env=s3.variables, log_retention=0.1)
    owner, result = Person(scene, hub), os.urandom(MIB).hex()
    agent, empty = await owner.connect(), s3.paths()
    scene.keep_beating(agent, interval=5)
    s3.kill()
    calls = [await answered(owner, agent, result=text) for text in ("small", result)]
    assert [(await owner.task(agent, call))["result"] for call in calls] == ["small", result]
    assert len(store.execute("KEYS", "*:call:*")) == 2

    await asyncio.to_thread(s3.start)
    await until(lambda: not store.execute("KEYS", "*:call:*"), 60, 0.2)
    assert len(s3.paths() - empty) >= 2
    assert [(await owner.task(agent, call))["result"] for call in calls] == ["small", result]
