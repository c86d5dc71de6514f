"""A store that stops, fills up, drops messages or forgets."""

import asyncio
import signal
import time

import msgpack
import pytest

from testbed.processes import wait_for
from testbed.stores import DEBIAN_REDIS, StoreProcess, sentinel_group
from tests.support.scene import until
from tests.support.servers import Wiretap


@pytest.mark.parametrize(
    ("how", "seconds"),
    [
        ("frozen", 0),
        ("killed", 0),
        pytest.param("frozen", 10, marks=pytest.mark.system),
        pytest.param("killed", 10, marks=pytest.mark.system),
    ],
)
@pytest.mark.system
async def test_streams_go_on_without_the_store_and_all_recovers(
    start_hub, store, scene, how, seconds
):
    near, far = [start_hub(redis_url=store.url, agent_silence=4, resume_grace=4) for _ in "12"]
    agent = await scene.agent(near, version=2)
    scene.keep_beating(agent)
    (local, local_message), (remote, remote_message) = [
        await scene.call(hub, agent) for hub in (near, far)
    ]
    brief, brief_message = await scene.call(near, agent)
    latecomer = await scene.socket(near)

    store.signal(signal.SIGSTOP) if how == "frozen" else store.kill()
    stopped_at = time.monotonic()
    await latecomer.send(
        "register", agent_id=latecomer.id, token=latecomer.identity.token, bridge_version="3"
    )
    refused = await scene.request(near, "POST", "/api/admin/users", {"login": "nobody"})
    assert (refused.status, refused.headers["retry-after"]) == (503, "1")
    assert (await scene.relay(near, agent)).status == 503
    assert (await latecomer.closed())[0] == 1013
    await scene.json(near, "GET", "/ready", status=503)
    await agent.done(brief_message)
    assert await brief.text() == ""
    sent = 0
    while not sent or time.monotonic() < stopped_at + seconds:
        await agent.chunk(local_message, "x")
        await agent.chunk(remote_message, "x")
        sent += 1
        while (await local.next())["type"] == "keepalive":
            pass
        await asyncio.sleep(0.05)

    store.signal(signal.SIGCONT) if how == "frozen" else await asyncio.to_thread(store.start)
    await until(lambda: near.is_ready() and far.is_ready())
    await agent.done(local_message)
    await agent.done(remote_message)
    assert (await local.text(), await remote.text()) == ("", "x" * sent)
    assert await (await scene.events(far, agent, local_message)).text() == "x" * sent
    assert await (await scene.events(far, agent, brief_message)).text() == ""
    stream = await scene.relay(far, agent)
    await agent.reply("again")
    assert await stream.text() == "again"


async def test_a_full_store_refuses_writes_and_loses_nothing(start_hub, store, scene):
    hub = start_hub(redis_url=store.url)
    agent = await scene.agent(hub)
    stream, message = await scene.call(hub, agent)
    store.execute("CONFIG", "SET", "maxmemory", 1)
    assert (await scene.relay(hub, agent)).status == 503
    await scene.json(hub, "POST", "/api/admin/users", {"login": "nobody"}, status=503)
    await agent.chunk(message, "kept")
    await agent.done(message)
    assert await stream.text() == "kept"
    store.execute("CONFIG", "SET", "maxmemory", 0)
    await agent.acknowledged(message, 2)
    assert await (await scene.events(hub, agent, message)).text() == "kept"


@pytest.mark.system
async def test_agents_are_not_reaped_for_the_time_that_the_store_was_full(start_hub, store, scene):
    hub = start_hub(redis_url=store.url, agent_silence=1.5, resume_grace=1)
    agent = await scene.agent(hub, version=2)
    scene.keep_beating(agent, interval=0.6)
    stream, message = await scene.call(hub, agent)
    store.execute("CONFIG", "SET", "maxmemory", 1)
    (instances,) = store.execute("KEYS", "*:instances")

    def last_seen():
        return msgpack.unpackb(store.execute("HVALS", instances)[0])["seen"]

    seen = last_seen()
    await until(lambda: time.time() * 1000 > seen + 2000)
    store.execute("CONFIG", "SET", "maxmemory", 0)
    await until(lambda: last_seen() > seen)
    await agent.done(message)
    assert await stream.text() == ""


async def test_the_hub_leaves_a_demoted_master_behind_one_address(
    start_hub, store, stack, tmp_path, scene
):
    successor = stack.enter_context(StoreProcess(tmp_path / "successor", password=store.password))
    async with Wiretap(store.port) as address:
        url = store.url.replace(f":{store.port}", f":{address.port}")
        hub = await asyncio.to_thread(start_hub, redis_url=url)
        store.execute("REPLICAOF", "127.0.0.1", successor.port)
        address.point_at(successor.port)

        async def writes():
            return (
                await scene.request(hub, "POST", "/api/admin/users", {"login": "x"})
            ).status == 201

        await until(writes)
    assert successor.execute("HLEN", "roost:{users}") == 1


async def test_what_pub_sub_drops_is_repaired_from_the_log(start_hub, store, scene):
    near, far = [start_hub(redis_url=store.url) for _ in "12"]
    agent = await scene.agent(near)
    stream, message = await scene.call(far, agent)
    for number in range(300):
        await agent.chunk(message, f"{number} ")
        if number % 50 == 49:
            store.execute("CLIENT", "KILL", "TYPE", "pubsub")
    await agent.done(message)
    assert await stream.text() == "".join(f"{number} " for number in range(300))


async def test_a_store_that_forgets_acknowledged_chunks_leaves_no_silent_gap(
    start_hub, store, scene
):
    hub = start_hub(redis_url=store.url)
    agent = await scene.agent(hub)
    stream, message = await scene.call(hub, agent)
    await agent.chunk(message, "a")
    await agent.acknowledged(message, 1)
    store.execute("HSET", *store.execute("KEYS", "*:call:*"), "seq", 0)
    store.execute("DEL", *store.execute("KEYS", "*:log:*"))
    await agent.chunk(message, "b")
    assert (await stream.failure())["code"] == "data_lost"
    assert (await (await scene.events(hub, agent, message)).failure())["code"] == "data_lost"
    await agent.expect("cancel")


@pytest.mark.system
async def test_nodes_claim_their_agents_again_when_presence_is_lost(start_hub, store, scene):
    near, far = [start_hub(redis_url=store.url) for _ in "12"]
    agent = await scene.agent(near)
    store.execute(
        "DEL", *store.execute("KEYS", "*:presence"), *store.execute("KEYS", "*:instances")
    )
    store.execute("CLIENT", "KILL", "TYPE", "pubsub")

    async def online():
        return (await scene.status(far, agent))["online"]

    assert await until(online)


async def test_connections_to_the_store_do_not_grow_with_callers(start_hub, store, scene):
    hub = start_hub(redis_url=store.url)
    agent = await scene.agent(hub)
    streams = await asyncio.gather(*(scene.relay(hub, agent) for _ in range(150)))
    assert {stream.status for stream in streams} == {200}
    assert store.execute("INFO")["connected_clients"] < 10


@pytest.mark.system
async def test_a_reply_crosses_a_sentinel_failover(start_hub, stack, tmp_path, scene):
    group = stack.enter_context(sentinel_group(tmp_path, DEBIAN_REDIS))
    near, far = [start_hub(redis_url=group.url) for _ in "12"]
    agent = await scene.agent(near)
    stream, message = await scene.call(far, agent, resumable=True)
    await agent.chunk(message, "before ")
    await agent.acknowledged(message, 1)
    wait_for(lambda: group.replica.execute("KEYS", "*:log:*"), "replication")
    failover, sent = scene.spawn(asyncio.to_thread(group.fail_over)), 0
    while not failover.done():
        await agent.chunk(message, "x")
        sent += 1
        await asyncio.sleep(0.02)
    await agent.done(message)
    assert await stream.text() == "before " + "x" * sent
    await agent.acknowledged(message, sent + 2)
