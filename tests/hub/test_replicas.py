"""Several instances of one agent."""

import asyncio
import json
from collections import Counter

import pytest

from tests.support.mailers import correspondents
from tests.support.people import AGENTS, TOKENS, Person
from tests.support.scene import new_identity, until
from tests.support.wire import Identity


@pytest.fixture(scope="module")
def hasty_hub(checked_hub):
    with checked_hub(resume_grace=1, max_replicas=2) as hub:
        yield hub


@pytest.fixture
async def pair(scene, nodes):
    """Two replicas, each on a node of its own."""
    first = await scene.replica(nodes[0])
    return first, await scene.replica(nodes[1], first.identity)


async def instances(scene, hub, agent):
    return (await scene.status(hub, agent))["instances"]


async def test_calls_go_to_the_least_loaded_replica(scene, nodes, pair):
    hub, (first, second) = nodes[0], pair
    held = [(await scene.call(hub, replica, mode="async"))[1] for replica in pair]
    await second.done(held[1])
    await scene.finished_task(hub, second, held[1])
    await scene.call(hub, second, mode="async")

    listed = await instances(scene, hub, first)
    assert [(each["instance_id"], each["open_calls"]) for each in listed] == [
        (first.instance, 1),
        (second.instance, 1),
    ]
    assert await first.has_nothing_waiting()


async def test_short_calls_are_shared_evenly_and_run_once(scene, nodes, pair):
    replicas, served = [*pair, await scene.replica(nodes[0], pair[0].identity)], []

    async def serve(replica):
        while True:
            served.append((replica.instance, (await replica.reply("hi"))["request_id"]))

    for replica in replicas:
        scene.spawn(serve(replica))
    for number in range(30):
        assert await (await scene.relay(nodes[number % 2], pair[0])).text() == "hi"
    assert len({request_id for _, request_id in served}) == len(served) == 30
    assert set(Counter(instance for instance, _ in served).values()) == {10}


async def test_a_plain_login_replaces_all_replicas_and_is_replaced_by_one(scene, nodes, pair):
    streams = [(await scene.call(nodes[0], replica))[0] for replica in pair]
    plain = await scene.agent(nodes[0], pair[0].identity)
    assert [(await replica.closed())[0] for replica in pair] == [4001, 4001]
    assert [(await stream.failure())["code"] for stream in streams] == ["agent_offline"] * 2

    await scene.replica(nodes[1], plain.identity)
    assert (await plain.closed())[0] == 4001


async def test_older_versions_cannot_be_replicas(scene, hub):
    first = await scene.agent(hub, version=2, replica=True)
    await scene.agent(hub, first.identity, version=2, replica=True)
    assert (await first.closed())[0] == 4001


async def test_a_replica_that_leaves_fails_only_its_own_calls(scene, nodes, pair):
    (lost, _), (kept, message) = [await scene.call(nodes[0], replica) for replica in pair]
    await pair[0].socket.close()
    assert (await lost.failure())["code"] == "agent_offline"
    assert await pair[1].has_nothing_waiting()
    await pair[1].chunk(message, "whole")
    await pair[1].done(message)
    assert await kept.text() == "whole"
    assert (await scene.status(nodes[0], pair[0]))["online"]


async def test_a_replica_resumes_its_own_calls_on_another_node(scene, nodes, pair):
    first, second = pair
    stream, message = await scene.call(nodes[0], first)
    await scene.call(nodes[0], second)
    await first.chunk(message, "one ")
    assert (await stream.next())["delta"] == "one "
    first.cut()
    again = await scene.reconnect(nodes[1], first, message, replica=True)
    assert list(again.registered["resume"]) == [message["request_id"]]
    await again.chunk(message, "one ", seq=1)
    await again.chunk(message, "two")
    await again.done(message)
    assert await stream.text() == "two"
    assert await second.has_nothing_waiting()


async def test_a_replica_cannot_write_to_the_call_of_another(scene, hub):
    first = await scene.replica(hub)
    stream, message = await scene.call(hub, first)
    second = await scene.replica(hub, first.identity)
    await second.chunk(message, "forged")
    await second.done(message)
    assert await second.has_nothing_waiting()
    await first.chunk(message, "real")
    await first.done(message)
    assert await stream.text() == "real"


async def test_a_session_stays_with_its_replica_and_holds_up_no_other_call(scene, nodes):
    hub = nodes[0]
    home = await scene.replica(nodes[1], max_calls=1)
    _, running = await scene.call(hub, home, session_id="s", mode="async")
    other = await scene.replica(hub, home.identity)
    for content in "12":
        await scene.relay(hub, home, session_id="s", content=content, mode="async")
    assert (await scene.call(hub, other, content="free"))[1]["content"] == "free"

    await home.done(running)
    later = [await home.reply() for _ in "12"]
    assert [each["content"] for each in later] == ["1", "2"]
    assert not any("session_moved" in each for each in later)
    assert await other.has_nothing_waiting()


async def test_a_session_waits_for_a_replica_that_may_resume(scene, nodes, pair):
    home, other = pair
    await scene.relay(nodes[0], home, session_id="s", mode="async")
    await home.acknowledged(await home.reply(), 1)
    home.cut()
    await until(lambda: _has_instances(scene, nodes[0], home, 1))
    stream = await scene.relay(nodes[0], home, session_id="s")
    assert await other.has_nothing_waiting()
    await (await scene.reconnect(nodes[1], home, replica=True)).reply("still me")
    assert await stream.text() == "still me"


async def test_a_session_moves_when_its_replica_does_not_come_back(scene, hasty_hub):
    home = await scene.replica(hasty_hub)
    await scene.call(hasty_hub, home, session_id="s", mode="async")
    other = await scene.replica(hasty_hub, home.identity)
    home.cut()
    await until(lambda: _has_instances(scene, hasty_hub, home, 1))
    assert (await scene.call(hasty_hub, other, session_id="s"))[1]["session_moved"]
    assert "session_moved" not in (await scene.call(hasty_hub, other, session_id="s"))[1]


async def _has_instances(scene, hub, agent, count):
    return len(await instances(scene, hub, agent)) == count


async def test_a_draining_replica_finishes_its_calls_and_gets_no_more(scene, nodes):
    hub = nodes[0]
    leaving = await scene.replica(nodes[1], max_calls=1)
    stream, message = await scene.call(hub, leaving, session_id="s")
    waiting = await scene.relay(hub, leaving, session_id="s")
    staying = await scene.replica(hub, leaving.identity)

    await leaving.send("drain")
    assert (await staying.reply("moved"))["session_moved"]
    assert await waiting.text() == "moved"
    assert [each["draining"] for each in await instances(scene, hub, leaving)] == [True, False]
    assert await leaving.has_nothing_waiting()
    await leaving.done(message)
    assert await leaving.expect("drained") == {"type": "drained"}
    assert await stream.text() == ""


async def test_a_draining_replica_that_reconnects_is_given_nothing(scene, hub):
    leaving = await scene.replica(hub, max_calls=1)
    _, message = await scene.call(hub, leaving, session_id="s", mode="async")
    await scene.relay(hub, leaving, session_id="s", mode="async")
    leaving.cut()
    again = await scene.reconnect(hub, leaving, message, replica=True, draining=True)
    assert (await (await scene.replica(hub, leaving.identity)).reply())["session_moved"]
    assert await again.has_nothing_waiting()


async def test_calls_wait_for_the_successor_of_the_only_instance(scene, hub):
    leaving = await scene.replica(hub)
    await leaving.send("drain")
    await leaving.expect("drained")
    stream = await scene.relay(hub, leaving)
    await leaving.socket.close()
    await (await scene.replica(hub, leaving.identity)).reply("new")
    assert await stream.text() == "new"


async def test_a_cancel_reaches_the_replica_that_has_the_call(scene, nodes, pair):
    await scene.call(nodes[0], pair[0], mode="async")
    _, message = await scene.call(nodes[0], pair[1], mode="async")
    await scene.json(
        nodes[0], "POST", f"/api/agents/{pair[0].id}/calls/{message['request_id']}/cancel"
    )
    assert (await pair[1].expect("cancel"))["request_id"] == message["request_id"]
    assert await pair[0].has_nothing_waiting()


async def test_revoking_a_key_closes_only_the_replicas_that_used_it(scene, nodes):
    owner = Person(scene, nodes[0])
    identity, key = await owner.create(), await owner.json("POST", TOKENS, {"name": "spare"})
    kept = await scene.replica(nodes[0], identity)
    revoked = await scene.replica(nodes[1], Identity(identity.id, key["token"]))
    await owner.json("DELETE", f"{TOKENS}/{key['id']}")
    assert (await revoked.closed())[0] == 4002
    await scene.call(nodes[1], kept)
    view = await owner.json("GET", f"{AGENTS}/{identity.id}")
    assert [each["instance_id"] for each in view["instances"]] == [kept.instance]


async def test_disconnecting_closes_every_replica(scene, nodes, pair):
    body = {"agent_id": pair[0].id}
    assert (await scene.json(nodes[0], "POST", "/api/disconnect", body))["was_online"]
    assert [(await replica.closed())[0] for replica in pair] == [4002, 4002]


async def test_the_number_of_replicas_is_bounded(scene, hasty_hub):
    identity = new_identity(hasty_hub)
    first, _ = [await scene.replica(hasty_hub, identity, resume_within=60) for _ in "12"]
    extra = await scene.socket(hasty_hub, identity)
    await extra.send(
        "register", agent_id=identity.id, token=identity.token, bridge_version="3", replica=True
    )
    assert await extra.closed() == (1013, "The agent already has 2 replicas (ROOST_MAX_REPLICAS)")

    first.cut()
    await until(lambda: _has_instances(scene, hasty_hub, first, 1))
    await scene.replica(hasty_hub, identity)


async def test_an_upload_and_the_next_call_reach_the_same_replica(scene, nodes):
    owner = Person(scene, nodes[0])
    identity = await owner.create()
    busy, idle = [await scene.replica(node, identity) for node in nodes[:2]]
    await scene.call(nodes[0], busy, mode="async")

    for signal in ("prepare-upload", "offer"):
        body = {"transfer_id": "t", "signal_type": signal, "payload": json.dumps({})}
        await owner.json("POST", f"/api/agents/{identity.id}/rtc-signal", body)
        assert (await idle.expect("rtc_signal_relay"))["signal_type"] == signal
        if signal == "prepare-upload":  # From here on, the other one is the less loaded.
            for _ in "12":
                await scene.call(nodes[0], idle, session_id="s", mode="async")
    await owner.call(identity, "use the files")
    assert (await idle.expect("message"))["content"] == "use the files"


async def test_an_offered_transfer_is_fetched_from_the_replica_that_offered_it(scene, nodes, pair):
    owner = Person(scene, nodes[0], pair[0].identity.token)
    await scene.call(nodes[0], pair[0], mode="async")
    stream = await owner.stream(pair[0], with_files=True)
    offer = {"transfer_id": "t", "zip_size": 1, "zip_sha256": "0" * 64, "file_count": 1}
    await pair[1].done(await pair[1].expect("message"), file_transfer_offer=offer)
    await stream.rest()
    for _ in "12":
        await scene.call(nodes[0], pair[1], session_id="s", mode="async")

    body = {"transfer_id": "t", "signal_type": "offer", "payload": "sdp"}
    await owner.json("POST", f"/api/agents/{pair[0].id}/rtc-signal", body)
    assert (await pair[1].expect("rtc_signal_relay"))["payload"] == "sdp"


async def test_mail_goes_to_one_replica_and_then_to_the_next(scene, nodes):
    sender, recipient = await correspondents(scene, nodes[0])
    first, second = [await recipient.connect(replica=True) for _ in "12"]
    await sender.send(recipient, "unacknowledged")
    delivery = await first.expect("inbox_message")
    assert await second.has_nothing_waiting()
    first.cut()
    assert await second.expect("inbox_message") == delivery


async def test_async_calls_wait_as_long_as_their_instance_asked(scene, hasty_hub):
    sleeper = await scene.agent(hasty_hub, resume_within=60)
    stream, _ = await scene.call(hasty_hub, sleeper)
    _, task = await scene.call(hasty_hub, sleeper, mode="async")
    brief = await scene.agent(hasty_hub, resume_within=2.5)
    _, brief_task = await scene.call(hasty_hub, brief, mode="async")
    sleeper.cut()
    brief.cut()

    assert (await stream.failure())["code"] == "agent_offline"
    assert (await scene.task(hasty_hub, brief, brief_task))["status"] == "running"
    ended = await scene.finished_task(hasty_hub, brief, brief_task)
    assert ended["error_code"] == "agent_offline"
    assert (await asyncio.wait_for(scene.relay(hasty_hub, sleeper), 3)).status == 404

    awake = await scene.reconnect(hasty_hub, sleeper, task, resume_within=60)
    await awake.done(task, result="slept well")
    assert (await scene.finished_task(hasty_hub, awake, task))["result"] == "slept well"


async def test_another_login_ends_the_calls_that_wait_for_a_sleeper(scene, hub):
    sleeper = await scene.agent(hub, resume_within=3600)
    _, task = await scene.call(hub, sleeper, mode="async")
    sleeper.cut()
    await scene.agent(hub, sleeper.identity)
    assert (await scene.task(hub, sleeper, task))["error_code"] == "agent_offline"


@pytest.mark.parametrize(
    "field",
    [{"max_calls": 0}, {"resume_within": 86_401}, {"resume_within": 1, "instance_id": None}],
)
async def test_a_login_with_a_bad_limit_is_told_which(scene, hub, field):
    refusal = await (await scene.socket(hub)).register(**field)
    assert refusal["status"] == "error"
    assert next(iter(field)) in refusal["error"]


async def test_features_are_listed_only_for_an_agent_that_asks(scene, hub):
    assert (await scene.agent(hub)).registered == {
        "type": "registered",
        "status": "ok",
        "resume": {},
    }
    asking = await scene.agent(hub, features=["questions", "telepathy"])
    assert asking.registered["features"] == ["questions"]
