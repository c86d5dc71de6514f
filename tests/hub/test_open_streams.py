"""The cap on each account's open streams, and a node's last file descriptors."""

import asyncio
import uuid

import pytest

from tests.support.a2a import user_message
from tests.support.confined import limited_hub
from tests.support.mailers import Mailer
from tests.support.people import AGENTS, Person
from tests.support.scene import until
from tests.support.scrapes import Scrape


def events_path(agent, call):
    return f"/api/agents/{agent.id}/calls/{call['request_id']}/events"


def rpc(method, **params):
    return {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}


@pytest.mark.parametrize("plain", [False, True], ids=["tuned", "plain"])
async def test_every_kind_of_stream_counts_against_one_cap(start_hub, scene, plain):
    hub = start_hub(max_streams_per_user=2, plain=plain)
    owner, other = Person(scene, hub), Person(scene, hub)
    agent = await owner.publish()
    call = await owner.call(agent)
    await agent.expect("message")
    events, at_agent = events_path(agent, call), f"/api/agents/{agent.id}"
    held = [await owner.request("GET", events) for _ in "12"]
    assert [each.status for each in held] == [200, 200]

    a2a = f"/a2a/{agent.id}"
    for method, path, body in [
        ("GET", events, None),
        ("POST", f"{at_agent}/call", {"task_description": "x", "mode": "stream"}),
        ("POST", f"{at_agent}/chat", {"message": "x"}),
        ("POST", a2a, rpc("SendMessage", message=user_message())),
        ("POST", a2a, rpc("SendStreamingMessage", message=user_message())),
        ("POST", a2a, rpc("SubscribeToTask", id=call["request_id"])),
        ("GET", f"{at_agent}/transfers/{uuid.uuid4()}", None),
        ("PUT", f"{at_agent}/transfers/{uuid.uuid4()}", b"x"),
    ]:
        refused = await owner.request(method, path, body)
        assert (refused.status, refused.headers.get("connection")) == (429, "close"), (path, body)
        assert "ROOST_MAX_STREAMS_PER_USER" in str(await refused.json())
    assert (await (await owner.key_for(agent)).request("GET", events)).status == 429
    mailer = Mailer(scene, hub, agent.id)
    await mailer.register(headers=owner.bearer)
    await mailer.json("GET", "/v1/messages/poll?wait=5", status=429)
    assert await agent.has_nothing_waiting()
    assert hub.output().count("Refusing more streams") == 1

    # Short requests, other users and the platform are not held back.
    await mailer.poll()
    await owner.call(agent)
    held += [await other.stream(agent), *[await scene.relay(hub, agent) for _ in "123"]]
    assert {each.status for each in held} == {200}

    await held[0].hang_up()

    async def has_room():
        return (await owner.request("GET", events)).status == 200

    await until(has_room)


async def test_a_stream_that_ends_or_fails_frees_its_place(start_hub, scene):
    hub = start_hub(max_streams_per_user=1)
    owner = Person(scene, hub)
    agent = await owner.connect()
    for _ in "123":
        await owner.converse(agent)
        await owner.json("GET", events_path(agent, {"request_id": "none"}), status=404)
    assert Scrape(hub).sum("streams_open") == 0


@pytest.mark.system
async def test_neither_a_user_nor_the_platform_takes_the_descriptors_unnoticed(
    stack, tmp_path, scene
):
    hub = stack.enter_context(limited_hub(tmp_path, "RLIMIT_NOFILE", 256))
    owner, other = Person(scene, hub), Person(scene, hub)
    agent = await owner.publish()
    events = events_path(agent, await owner.call(agent))

    writers = []

    async def open_stream(path, headers):
        """Keeps the connection whatever the answer, as a careless client does."""
        reader, writer = await asyncio.open_connection("127.0.0.1", hub.port)
        writers.append(writer)
        lines = [f"GET {path} HTTP/1.1", "Host: localhost", *map(": ".join, headers.items())]
        writer.write("\r\n".join([*lines, "", ""]).encode())
        return int((await reader.readline()).split()[1])

    statuses = [await open_stream(events, owner.bearer) for _ in range(300)]
    assert statuses == [200] * 64 + [429] * 236
    assert hub.output().count("a quarter of the hub's limit on open files") == 1
    await other.converse(await other.connect())

    await agent.expect("message")
    _, message = await scene.call(hub, agent, mode="async")
    while "nine tenths of its 256 file descriptors" not in hub.output():
        assert await open_stream(events_path(agent, message), hub.platform) == 200
    for _ in range(5):
        assert await open_stream(events_path(agent, message), hub.platform) == 200
    assert (await other.chat(agent)).status == 503
    assert [await open_stream(AGENTS, other.bearer) for _ in range(50)] == [200] * 50
    assert hub.output().count("nine tenths") == 1
    assert Scrape(hub).sum("max_open_files") == 256
    for writer in writers:
        writer.close()
