"""Calls that wait for an agent that is offline or full."""

import pytest

from tests.support.people import AGENTS, TOKENS, Person
from tests.support.scene import new_identity, until
from tests.support.wire import Identity

HOUR = 3600


@pytest.fixture(scope="module")
def small_hub(checked_hub):
    limits = {"max_queued_calls": 3, "max_queued_calls_per_caller": 2, "max_open_calls": 2}
    with checked_hub(busy_wait=1, resume_grace=1, **limits) as hub:
        yield hub


async def published(scene, hub, owner, **fields):
    """A published agent that is offline."""
    agent = await owner.publish(**fields)
    await agent.socket.close()
    await scene.offline(hub, agent)
    return agent.identity


async def ended(person, agent, call):
    async def find():
        task = await person.task(agent, call)
        return task if task["status"] != "running" else None

    return await until(find)


@pytest.mark.parametrize("version", [1, 2, 3])
async def test_calls_wait_for_an_offline_agent_and_run_in_order(scene, nodes, version):
    owner = Person(scene, nodes[0])
    identity = await owner.create()
    assert (await owner.call(identity, status=404))["error"] == "agent_offline"
    calls = [await owner.call(identity, str(number), queue_for=HOUR) for number in range(12)]
    assert (calls[0]["status"], calls[0]["state"]) == ("running", "queued")
    waiting = await owner.task(identity, calls[2])
    assert (waiting["status"], waiting["state"], waiting["position"]) == ("running", "queued", 3)
    assert (await scene.status(nodes[0], identity))["queued_calls"] == 12

    agent = await scene.agent(nodes[1], identity, version)
    assert [int((await agent.reply("ok"))["content"]) for _ in calls] == list(range(12))
    last = await ended(owner, identity, calls[-1])
    assert (last["state"], last["result"]) == ("completed", "ok")


async def test_a_stream_is_told_its_position_and_then_gets_the_reply(scene, nodes):
    owner = Person(scene, nodes[0])
    identity = await owner.create()
    await owner.call(identity, queue_for=HOUR)
    stream = await owner.stream(identity, queue_for=HOUR, resumable=True)
    chat = await owner.chat(identity, queue_for=HOUR)
    relayed = await scene.relay(nodes[0], identity, queue_for=HOUR)
    assert await stream.next() == {"type": "queued", "position": 2}
    await chat.next()
    assert await chat.next() == {"type": "data-queued", "data": {"position": 3}}

    agent = await scene.agent(nodes[1], identity)
    for _ in range(4):
        await agent.reply("hi")
    assert await stream.text() == "hi"
    await relayed.rest()
    assert relayed.raw == b'data: {"type":"chunk","delta":"hi"}\n\ndata: {"type":"done"}\n\n'


async def test_callers_take_turns(scene, hub, owner, stranger):
    identity = await published(scene, hub, owner)
    for number in range(20):
        # Partitions of one account get no turns of their own.
        await owner.call(identity, f"a{number}", queue_for=HOUR, end_user=str(number))
    late = [await stranger.call(identity, f"b{number}", queue_for=HOUR) for number in range(2)]
    assert [(await stranger.task(identity, call))["position"] for call in late] == [2, 4]

    agent = await scene.agent(hub, identity, max_calls=1)
    order = [(await agent.reply())["content"] for _ in range(6)]
    assert order == ["a0", "b0", "a1", "b1", "a2", "a3"]


async def test_one_long_session_does_not_keep_a_replica_from_other_callers(
    scene, hub, owner, stranger
):
    identity = await published(scene, hub, owner)
    replica = await scene.replica(hub, identity, max_calls=1)
    session = {"X-Session-Key": (await owner.call(identity))["session_key"]}
    for number in range(5):
        await owner.call(identity, f"a{number}", session)
    await stranger.call(identity, "b")
    assert [(await replica.reply())["content"] for _ in range(4)] == ["hello", "a0", "b", "a1"]


async def test_a_full_instance_gets_its_next_call_when_one_ends(scene, nodes):
    agent = await scene.agent(nodes[1], max_calls=2)
    messages = [(await scene.call(nodes[0], agent, mode="async"))[1] for _ in "12"]
    waiting = await scene.relay(nodes[0], agent, content="third")
    assert await agent.has_nothing_waiting()
    await scene.json(
        nodes[0], "POST", f"/api/agents/{agent.id}/calls/{messages[0]['request_id']}/cancel"
    )
    await agent.expect("cancel")
    assert (await agent.reply("hi"))["content"] == "third"
    assert await waiting.text() == "hi"


async def test_prefetch_holds_back_only_calls_that_can_wait(scene, hub, owner):
    agent = await scene.agent(hub, await owner.create(), prefetch=1)
    _, first = await scene.call(hub, agent, mode="async", queue_for=HOUR, interactive=True)
    _, urgent = await scene.call(hub, agent, mode="async")
    assert (await owner.call(agent, "later", queue_for=HOUR))["state"] == "queued"
    await agent.done(urgent)
    await agent.acknowledged(urgent, 1)
    assert await agent.has_nothing_waiting()
    await agent.ask(first)
    assert (await agent.expect("message"))["content"] == "later"


async def test_a_wait_that_runs_out_fails_and_is_reported(scene, small_hub):
    identity = new_identity(small_hub)
    kept = await scene.relay(small_hub, identity, queue_for=HOUR, content="kept")
    brief = await scene.relay(small_hub, identity, queue_for=0.2)
    assert (await brief.failure())["code"] == "queue_timeout"

    agent = await scene.agent(small_hub, identity, max_calls=1)
    message = await agent.expect("message")
    assert message["content"] == "kept"
    assert (await (await scene.relay(small_hub, agent)).failure())["code"] == "queue_timeout"
    await agent.done(message)
    assert await kept.text() == ""
    assert await agent.has_nothing_waiting()


async def test_the_queue_is_bounded_for_each_caller_and_each_agent(scene, small_hub):
    owner, other = Person(scene, small_hub), Person(scene, small_hub)
    identity = await published(scene, small_hub, owner)
    first = await owner.call(identity, queue_for=HOUR, request_id="first")
    await owner.call(identity, queue_for=HOUR)
    refusal = await owner.call(identity, queue_for=HOUR, status=429)
    assert refusal["error"] == "queue_full"
    assert "ROOST_MAX_QUEUED_CALLS_PER_CALLER" in refusal["message"]
    await other.call(identity, queue_for=HOUR)
    refusal = await other.call(identity, queue_for=HOUR, status=429)
    assert "(ROOST_MAX_QUEUED_CALLS)" in refusal["message"]
    assert (await owner.call(identity, queue_for=60, request_id="first"))["state"] == "queued"

    await owner.json("POST", f"/api/agents/{identity.id}/calls/first/cancel")
    cancelled = await owner.task(identity, first)
    assert (cancelled["status"], cancelled["state"]) == ("failed", "cancelled")
    await owner.call(identity, queue_for=HOUR)


async def test_the_limit_on_open_calls_counts_those_that_did_not_ask_to_wait(scene, small_hub):
    agent = await scene.agent(small_hub, max_calls=1)
    await scene.call(small_hub, agent, mode="async")
    assert (await scene.relay(small_hub, agent, mode="async", queue_for=HOUR)).status == 202
    assert (await scene.relay(small_hub, agent, mode="async")).status == 202
    refusal = await scene.relay(small_hub, agent, mode="async")
    assert (refusal.status, (await refusal.json())["error"]) == (429, "too_many_requests")


async def test_room_under_the_agents_limit_goes_to_any_replica_that_waits(scene, small_hub):
    idle = await scene.replica(small_hub)
    await scene.relay(small_hub, idle, session_id="idle", mode="async")
    await idle.acknowledged(await idle.reply(), 1)
    busy = await scene.replica(small_hub, idle.identity)
    held = [(await scene.call(small_hub, busy, session_id="busy", mode="async"))[1] for _ in "12"]
    await scene.relay(small_hub, idle, session_id="idle", mode="async", queue_for=HOUR)
    await busy.done(held[0])
    await idle.expect("message")


@pytest.mark.parametrize("value", [7 * 86400 + 1, -1, "8h"])
async def test_a_bad_queue_for_is_named(scene, hub, owner, value):
    identity = await owner.create()
    assert "queue_for" in (await owner.call(identity, queue_for=value, status=400))["message"]
    refusal = await scene.relay(hub, identity, queue_for=value)
    assert (refusal.status, "queue_for" in (await refusal.json())["message"]) == (400, True)


async def test_nothing_is_queued_for_an_agent_that_does_not_exist(scene, hub):
    nobody = Identity("00000000-0000-4000-8000-000000000000", "")
    assert (await scene.relay(hub, nobody, queue_for=HOUR)).status == 404


async def test_hanging_up_takes_a_call_out_of_the_queue(scene, hub, owner):
    identity = await owner.create()
    await (await owner.stream(identity, queue_for=HOUR)).hang_up()

    async def is_empty():
        return (await scene.status(hub, identity))["queued_calls"] == 0

    await until(is_empty)


async def test_a_stream_whose_caller_left_for_good_is_not_run(scene, small_hub):
    identity = new_identity(small_hub)
    options = {"queue_for": HOUR, "resumable": True}
    await (await scene.relay(small_hub, identity, request_id="left", **options)).hang_up()
    stays = await scene.relay(small_hub, identity, content="stays", **options)
    await (await scene.relay(small_hub, identity, queue_for=1.5)).failure()  # Past the grace.

    assert (await (await scene.agent(small_hub, identity)).reply())["content"] == "stays"
    assert await stays.text() == ""
    left = await scene.events(small_hub, identity, {"request_id": "left"})
    assert (await left.failure())["code"] == "cancelled"


async def test_cancelling_a_session_ends_its_queued_calls(scene, hub):
    identity = new_identity(hub)
    stream = await scene.relay(hub, identity, session_id="s", queue_for=HOUR)
    await scene.json(hub, "POST", "/api/cancel", {"agent_id": identity.id, "session_id": "s"})
    assert (await stream.failure())["code"] == "cancelled"


async def test_access_is_checked_again_at_dispatch(scene, hub, owner, stranger):
    identity = await published(scene, hub, owner)
    key = await owner.json("POST", TOKENS, {"name": "leaked"})
    by_leaked_key = await Person(scene, hub, key["token"]).call(identity, queue_for=HOUR)
    by_stranger = await stranger.call(identity, queue_for=HOUR)
    await owner.call(identity, "allowed", queue_for=HOUR)
    await owner.json("DELETE", f"{TOKENS}/{key['id']}")
    await owner.update(identity, is_published=False)

    agent = await scene.agent(hub, identity)
    assert (await agent.reply())["content"] == "allowed"
    for person, call, cause in [
        (owner, by_leaked_key, "revoked"),
        (stranger, by_stranger, "access"),
    ]:
        task = await ended(person, identity, call)
        assert (task["error_code"], cause in task["error_message"]) == ("forbidden", True)
    assert await agent.has_nothing_waiting()


async def test_disconnecting_keeps_the_queue_and_deleting_ends_it(scene, hub, owner):
    identity = await owner.create()
    stream = await owner.stream(identity, queue_for=HOUR)
    await scene.json(hub, "POST", "/api/disconnect", {"agent_id": identity.id})
    assert (await owner.json("GET", f"{AGENTS}/{identity.id}"))["queued_calls"] == 1
    await owner.json("DELETE", f"{AGENTS}/{identity.id}")
    assert (await stream.failure())["message"] == "The agent was deleted or revoked"


@pytest.mark.system
async def test_the_queue_survives_the_death_of_every_node_and_the_store(scene, store, start_hub):
    hubs = [start_hub(redis_url=store.url) for _ in "12"]
    owner = Person(scene, hubs[0])
    identity = await owner.create()
    for number in range(100):
        await owner.at(hubs[number % 2]).call(identity, str(number), queue_for=HOUR)
    brief = await owner.call(identity, "brief", queue_for=2)
    for service in (*hubs, store):
        service.kill()
    for service in (store, *hubs):
        service.start()

    # The reaper holds off for a minute after a start, but this deadline does not.
    assert (await ended(owner, identity, brief))["error_code"] == "queue_timeout"
    agent = await scene.agent(hubs[1], identity)
    assert [int((await agent.reply())["content"]) for _ in range(100)] == list(range(100))
    assert await agent.has_nothing_waiting()
