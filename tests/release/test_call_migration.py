"""Calls and turns that a real hub of release 0.1 stored, read after the upgrade."""

import asyncio
import re
from signal import SIGCONT

import pytest
import redis

from testbed.hubs import ROOST, HubProcess
from testbed.stores import StoreProcess, cluster
from tests.release.crowd import OldTurns
from tests.release.test_samples import as_far_as
from tests.support.a2a import Peer
from tests.support.people import Person
from tests.support.scene import until

pytestmark = pytest.mark.system

# Its characters take three bytes, so a cut at 256 KiB falls inside one.
LONG = "长" * 100_000


class Upgrade:
    """A hub of release 0.1, where Ann owns an agent that Bob may call."""

    def __init__(self, hub, store, scene):
        self.hub, self.store, self.scene = hub, store, scene
        self.ann, self.bob = Person(scene, hub), Person(scene, hub)

    async def publish(self):
        self.agent = await self.ann.publish()
        self.path, self.slot = f"/api/agents/{self.agent.id}", f"roost:{{a:{self.agent.id}}}"

    async def finish(self, person, request_id, *chunks, task="hello", headers=None, **fields):
        call = await person.call(self.agent, task, headers, request_id=request_id, **fields)
        await self.agent.reply(*chunks)
        await self.scene.finished_task(self.hub, self.agent, call)
        return call["session_key"] if "session_key" in call else await self._newest_session(person)

    async def _newest_session(self, person):
        return (await person.json("GET", f"{self.path}/sessions"))["sessions"][0]["session_key"]

    def expire(self, *names):
        for name in names:
            assert self.store.pexpire(f"{self.slot}:{name}", 0)

    async def stop(self):
        await asyncio.to_thread(self.hub.kill)
        self.hub.command[0] = ROOST

    async def start(self, **environment):
        self.hub.env |= environment
        await asyncio.to_thread(self.hub.start)

    async def archived(self):
        await until(lambda: not self.store.exists(f"{self.slot}:records:to_archive"), timeout=120)

    async def get(self, person, path):
        """As the platform if `person` is None. A refusal's wording may change."""
        headers = person.bearer if person else self.hub.platform
        response = await self.scene.http.get(f"{self.hub.url}{self.path}/{path}", headers=headers)
        if response.status_code != 200:
            return response.status_code
        is_json = "json" in response.headers["content-type"]
        return response.json() if is_json else re.findall(r"^(?:id|data): .*", response.text, re.M)

    async def listed(self, person, limit=2):
        calls, cursor = [], ""
        while cursor is not None:
            page = await person.json("GET", f"/api/calls?limit={limit}{cursor}")
            calls += page["calls"]
            cursor = page.get("next_cursor") and f"&cursor={page['next_cursor']}"
        return calls


@pytest.fixture
async def upgrade(request, release, scene, stack, tmp_path):
    if getattr(request, "param", None) == "cluster":
        url = stack.enter_context(cluster(tmp_path / "store"))[0].url
        store = stack.enter_context(redis.RedisCluster.from_url(url))
    else:
        url = stack.enter_context(StoreProcess(tmp_path / "store")).url
        store = stack.enter_context(redis.Redis.from_url(url))
    hub = stack.enter_context(HubProcess(tmp_path, redis_url=url, roost=release.roost))
    hub.env["ROOST_BLOB_URL"] = (tmp_path / "blobs").as_uri()
    await (made := Upgrade(hub, store, scene)).publish()
    yield made
    assert not re.search('Traceback|"level": ?"error"', hub.output())


async def make_history(upgrade):
    """Returns who reads what of it."""
    ann, bob, agent, scene = upgrade.ann, upgrade.bob, upgrade.agent, upgrade.scene
    first = await upgrade.finish(bob, "shared", "Bob's")
    upgrade.expire("call:shared", "log:shared")
    await bob.json("POST", f"{upgrade.path}/rate", {"call_id": "shared", "rating": 5})
    in_first = {"X-Session-Key": first}
    await upgrade.finish(bob, "long", *[LONG] * 12, task=LONG, headers=in_first)
    await upgrade.finish(bob, "long-expired", LONG, task=LONG, headers=in_first)
    upgrade.expire("call:long-expired", "log:long-expired")
    await upgrade.finish(bob, "no-log", "One ", "two", headers=in_first)
    upgrade.expire("log:no-log")
    call = await bob.call(agent, headers=in_first, request_id="failed")
    await agent.answer("error", await agent.expect("message"), code='its "own"', message="No")
    await scene.finished_task(upgrade.hub, agent, call)
    chat, _ = await bob.converse(agent, "Chat", "Reply", first)
    # A socket remembers the ids of its last calls, which in time it would have forgotten.
    agent = upgrade.agent = await scene.reconnect(upgrade.hub, agent)
    second = await upgrade.finish(ann, "shared", "Ann's")
    deleted = await upgrade.finish(bob, "deleted", "Still a task")
    await bob.json("DELETE", f"{upgrade.path}/sessions/{deleted}")

    stream = await scene.relay(upgrade.hub, agent, request_id="relayed")
    await agent.reply("Relayed")
    await stream.rest()
    for request_id in ("relayed", "elsewhere"):
        done = {"request_id": request_id, "session_key": "platforms", "status": "completed"}
        done |= {"result": "Imported", "user_message": "Asked"}
        await scene.json(upgrade.hub, "POST", f"{upgrade.path}/task-complete", done)

    reads = [(ann, f"sessions/{second}"), (None, "sessions/platforms")]
    reads += [(bob, each) for each in ("sessions", f"sessions/{first}", f"sessions/{deleted}")]
    calls = [(bob, each) for each in ("long", "long-expired", "no-log", "failed", "deleted", chat)]
    for person, name in (*calls, (ann, "shared"), (bob, "shared"), (None, "relayed")):
        reads += [(person, f"task-status/{name}"), (person, f"calls/{name}/events")]
    return reads, chat


@pytest.mark.parametrize("upgrade", ["single", "cluster"], indirect=True)
async def test_everything_reads_as_before_in_the_store_and_then_in_blobs(upgrade, tmp_path):
    ann, bob, store = upgrade.ann, upgrade.bob, upgrade.store
    reads, chat = await make_history(upgrade)
    task, _ = await Peer(bob, upgrade.agent).finish("By A2A")
    before = [await upgrade.get(*each) for each in reads]
    # These are on record again, as calls whose events are gone.
    for name in ("long-expired", "shared"):
        place = reads.index((bob, f"calls/{name}/events"))
        assert before[place] == 404
        before[place] = 410
    tasks = await Peer(bob, upgrade.agent).result("ListTasks")

    async def compare():
        for read, earlier in zip(reads, before, strict=True):
            now = await upgrade.get(*read)
            if isinstance(earlier, dict) and "turns" in earlier:
                while offset := now.get("next_offset"):
                    rest = await upgrade.get(read[0], f"{read[1]}?offset={offset}")
                    now = rest | {"turns": now["turns"] + rest["turns"]}
            assert as_far_as(earlier, now) == earlier, read[1]
        assert as_far_as(tasks, await Peer(bob, upgrade.agent).result("ListTasks")) == tasks

    await upgrade.stop()
    # Nothing can be archived while a file is in the place of the hub's own folder.
    store.hset("roost:{blobs}", "hub", hub_id := "0" * 16)
    (tmp_path / "blobs").mkdir()
    (tmp_path / "blobs" / hub_id).touch()
    await upgrade.start()
    await compare()
    assert store.zcard(f"{upgrade.slot}:records:to_archive") == 11
    (tmp_path / "blobs" / hub_id).unlink()
    await upgrade.archived()
    await compare()
    left = [key for kind in ("turn", "call", "log") for key in store.scan_iter(f"*}}:{kind}:*")]
    assert [key.decode().rpartition(":")[2] for key in left] == ["relayed"] * 2

    bobs = [task["id"], chat, "failed", "no-log", "long-expired", "long", "shared"]
    assert [each["request_id"] for each in await upgrade.listed(bob)] == bobs
    owners = [task["id"], "relayed", "deleted", "shared", *bobs[1:]]
    assert [each["request_id"] for each in await upgrade.listed(ann)] == owners
    assert (await upgrade.get(bob, "calls/shared"))["result"] == "Bob's"
    assert (await upgrade.get(ann, "calls/failed"))["error"]["code"] == 'its "own"'
    by_caller = (await upgrade.get(ann, "stats"))["by_caller"]
    assert {each["login"]: each["total_calls"] for each in by_caller} == {
        ann.login: 1,
        bob.login: 8,
    }

    rate = f"{upgrade.path}/rate"
    await bob.json("POST", rate, {"call_id": "shared", "rating": 1}, status=409)
    await bob.json("POST", rate, {"call_id": "long-expired", "rating": 1})
    assert (await upgrade.get(bob, "stats"))["avg_rating"] == 3
    assert (await ann.call(upgrade.agent, request_id="shared"))["state"] == "completed"
    await ann.call(upgrade.agent, "Another task", request_id="shared", status=409)
    await bob.call(upgrade.agent, request_id="long-expired", status=409)


async def test_what_was_about_to_expire_still_does(upgrade):
    bob, store, slot = upgrade.bob, upgrade.store, upgrade.slot
    kept, brief = [await upgrade.finish(bob, name, "Result") for name in ("kept", "brief")]
    await upgrade.stop()
    (turn,) = store.keys(f"{slot}:turn:*:brief")
    for key in (turn, f"{slot}:call:brief", f"{slot}:log:brief", f"{slot}:call:kept"):
        store.pexpire(key, 15_000)
    await upgrade.start()
    assert (await upgrade.get(bob, "task-status/kept"))["result"] == "Result"

    async def is_removed():
        return await upgrade.get(bob, "calls/brief") == 404

    await until(is_removed, timeout=60, interval=0.2)
    assert (await upgrade.get(bob, f"sessions/{brief}"))["turns"] == []
    assert await upgrade.get(bob, "task-status/kept") == 404
    assert (await upgrade.get(bob, f"sessions/{kept}"))["turns"][0]["reply"] == "Result"


async def test_old_calls_count_towards_the_quota_and_open_above_it(upgrade):
    ann, bob, agent = upgrade.ann, upgrade.bob, upgrade.agent
    session = await upgrade.finish(bob, "long", LONG)
    helper = await ann.create("helper")
    await upgrade.finish(await ann.key_for(helper), "delegated", "Done")
    await upgrade.stop()
    await upgrade.start(ROOST_MAX_STORED_BYTES="100000", ROOST_RATE_LIMITS="on")
    agent = await upgrade.scene.reconnect(upgrade.hub, agent)

    assert (await upgrade.get(bob, "task-status/long"))["result"] == LONG
    assert (await bob.json("GET", "/api/storage"))["used_bytes"] > len(LONG.encode())
    assert 1024 < (await ann.json("GET", "/api/storage"))["used_bytes"] < 2048
    assert (await bob.call(agent, status=403))["error"] == "quota_exceeded"
    await bob.json("DELETE", f"{upgrade.path}/sessions/{session}")
    assert (await bob.json("GET", "/api/storage"))["used_bytes"] == 1024
    await bob.call(agent)


async def test_an_open_call_completes_and_then_has_a_full_record(upgrade):
    bob, agent, scene = upgrade.bob, upgrade.agent, upgrade.scene
    await bob.call(agent, "The task", request_id="open")
    await agent.chunk(message := await agent.expect("message"), "Before, ")
    await agent.acknowledged(message, 1)
    await upgrade.stop()
    await upgrade.start()
    assert [each["state"] for each in await upgrade.listed(bob)] == ["running"]

    agent = await scene.reconnect(upgrade.hub, agent, message)
    await agent.chunk(message, "and after", seq=2)
    await agent.done(message, usage={"output_tokens": 7})
    await scene.finished_task(upgrade.hub, agent, message)
    record = await upgrade.get(bob, "calls/open")
    assert (record["message"], record["result"]) == ("The task", "Before, and after")
    assert (record["state"], record["usage"]) == ("completed", {"output_tokens": 7})
    assert record["caller"]["login"] == bob.login
    assert [each["state"] for each in await upgrade.listed(bob)] == ["completed"]
    (turn,) = (await upgrade.get(bob, f"sessions/{record['session_key']}"))["turns"]
    assert (turn["message"], turn["reply"]) == ("The task", "Before, and after")

    # What was counted before the upgrade and after it is all given back.
    await bob.json("DELETE", f"{upgrade.path}/sessions/{record['session_key']}")
    assert (await bob.json("GET", "/api/storage"))["used_bytes"] == 1024


async def test_a_call_that_had_ended_is_still_a_parent(upgrade):
    ann, bob, scene = upgrade.ann, upgrade.bob, upgrade.scene
    await upgrade.finish(bob, "parent", "Done")
    as_agent = await ann.key_for(upgrade.agent)
    await upgrade.stop()
    await upgrade.start()

    callee = await ann.publish("callee")
    child = await as_agent.call(callee, parent_request_id="parent")
    await callee.reply("Done")
    await scene.finished_task(upgrade.hub, callee, child)
    record = await as_agent.json("GET", f"/api/agents/{callee.id}/calls/{child['request_id']}")
    assert record["parent"] == {"agent_id": upgrade.agent.id, "request_id": "parent"}


async def test_turns_are_converted_once_though_nodes_are_killed_and_paused(
    upgrade, stack, tmp_path
):
    bob, hub, store = upgrade.bob, upgrade.hub, upgrade.store
    bob_id = (await bob.json("GET", "/api/user/profile"))["id"]
    await upgrade.stop()
    turns = OldTurns(store, upgrade.agent.id, bob_id, 5000)
    await asyncio.to_thread(turns.pause_halfway, hub)
    hub.kill()
    paused = HubProcess(tmp_path / "paused", redis_url=hub.env["REDIS_URL"])
    paused.env["ROOST_BLOB_URL"] = hub.env["ROOST_BLOB_URL"]
    stack.callback(paused.close)
    await asyncio.to_thread(turns.pause_halfway, paused)
    await upgrade.start()
    paused.signal(SIGCONT)
    await asyncio.to_thread(paused.wait_until_ready)

    listed = [each["request_id"] for each in await upgrade.listed(bob, limit=100)]
    assert sorted(listed) == sorted(turns.ids)
    history = await upgrade.get(bob, "sessions/session-4990")
    assert [turn["message"] for turn in history["turns"]] == turns.ids[4990:]
    assert 1024 < (await bob.json("GET", "/api/storage"))["used_bytes"] / turns.count < 1024 + 150
    assert not store.keys("*}:turn:*")
