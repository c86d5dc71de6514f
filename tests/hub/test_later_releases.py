"""A node that shares its store with a node of a later release."""

import json

import msgspec
import redis

from tests.support.people import Person


async def test_an_update_keeps_the_fields_that_it_does_not_know(scene, nodes):
    hub, _, store = nodes
    owner, later = Person(scene, hub), {"nested": [1, 2**70], "text": "é"}
    agent = await owner.create(description="old")
    key = f"roost:{{a:{agent.id}}}"
    store.execute("SET", key, json.dumps(json.loads(store.execute("GET", key)) | {"later": later}))

    await owner.update(agent, description="new")
    record = json.loads(store.execute("GET", key))
    assert (record["description"], record["later"]) == ("new", later)


async def test_an_unknown_bus_message_does_not_drop_its_batch(scene, nodes):
    hub, _, store = nodes
    agent = await scene.agent(hub)
    instance = store.execute("HGET", f"roost:{{a:{agent.id}}}:instances", agent.instance)
    node = msgspec.msgpack.decode(instance)["node"]
    cancel = {"type": "cancel", "session_id": "s", "request_id": "r"}
    batch = [
        ["LaterKind", 1],
        ["Command", "sender", 1, ["LaterKind"]],
        ["Forward", agent.id, agent.instance, {"type": "later_frame"}],
        ["Forward", agent.id, agent.instance, cancel, "a later field"],
    ]
    with redis.Redis.from_url(store.url) as client:
        assert client.spublish(f"roost:{{n:{node}}}", msgspec.msgpack.encode(batch)) == 1
    assert await agent.expect("cancel") == cancel
