"""A socket up to `registered`."""

import json
import uuid

import msgpack
import pytest
from websockets.asyncio.client import connect
from websockets.exceptions import InvalidStatus

from tests.support.scene import new_identity, until
from tests.support.wire import Identity


@pytest.mark.parametrize(
    ("query", "error"), [("", "missing_agent_id"), ("?agent_id=nope", "invalid_agent_id")]
)
async def test_the_url_must_name_an_agent(either_hub, query, error):
    with pytest.raises(InvalidStatus) as raised:
        await connect(f"ws://127.0.0.1:{either_hub.port}/ws{query}", proxy=None)
    assert raised.value.response.status_code == 400
    assert json.loads(raised.value.response.body)["error"] == error


async def test_the_socket_needs_an_upgrade(either_hub, scene):
    await scene.json(either_hub, "GET", f"/ws?agent_id={uuid.uuid4()}", headers={}, status=426)


@pytest.mark.parametrize(
    ("payload", "reason", "cause"),
    [
        ("{not json", "Invalid JSON", "Invalid JSON"),
        ("", "Invalid JSON", "Invalid JSON"),
        ('{"type":"register","x":' + "[" * 65 + "]" * 65 + "}", "Invalid JSON", "deeper than 64"),
        (b"\x82\xa4type", "Invalid MessagePack", "Invalid MessagePack"),
        ('{"type":"heartbeat"}', "Expected register", "First message must be register"),
        ('{"type":"chunk"}', "Expected register", "First message must be register"),
        ("[]", "Expected register", "First message must be register"),
        ('{"type":"register","agent_id":"x","bridge_version":"2"}', "Invalid register", "`token`"),
        (msgpack.packb({"type": "register", "agent_id": 5}), "Invalid register", "$.agent_id"),
    ],
    ids=range(9),
)
async def test_a_bad_first_frame_is_explained(either_hub, scene, payload, reason, cause):
    agent = await scene.socket(either_hub, binary=isinstance(payload, bytes))
    await agent.socket.send(payload)
    answer = await agent.expect("registered")
    assert answer["status"] == "error"
    assert cause in answer["error"]
    assert await agent.closed() == (1008, reason)


async def test_an_unknown_version_is_refused(either_hub, scene):
    agent = await scene.socket(either_hub)
    answer = await agent.register(bridge_version="9")
    assert answer["error"] == "Unsupported protocol version 9, expected 1, 2, 3"
    assert await agent.closed() == (1008, "Version mismatch")


async def test_nobody_else_can_evict_or_impersonate_an_agent(either_hub, scene):
    victim, stranger = await scene.agent(either_hub), new_identity(either_hub)
    attempts = [
        {"token": ""},
        {"token": "ah_wrong"},
        {"token": stranger.token},
        {"token": stranger.token, "agent_id": stranger.id},
        {"agent_id": new_identity(either_hub, victim.identity.token).id},
    ]
    for attempt in attempts:
        intruder = await scene.socket(either_hub, victim.identity)
        assert (await intruder.register(**attempt))["error"].startswith("Authentication failed")
        assert await intruder.closed() == (1008, "Auth failed")

    stream = await scene.relay(either_hub, victim)
    await victim.reply("still here")
    assert await stream.text() == "still here"


async def test_values_as_people_paste_them_are_accepted(either_hub, scene):
    identity = new_identity(either_hub)
    pasted = Identity(identity.id.upper(), identity.token + "\n")
    agent = await scene.agent(either_hub, pasted, version=2, bridge_version=2)
    assert agent.registered == {"type": "registered", "status": "ok"}
    assert (await scene.status(either_hub, identity))["online"]


async def test_a_frame_sent_right_after_register_is_not_lost(either_hub, scene):
    agent = await scene.socket(either_hub, version=2)
    await agent.send("register", agent_id=agent.id, token=agent.identity.token, bridge_version="2")
    await agent.heartbeat()
    assert [(await agent.receive())["type"] for _ in "12"] == ["registered", "heartbeat_ack"]


async def test_frames_are_small_before_login_and_bounded_after(either_hub, scene):
    stranger = await scene.socket(either_hub)
    await stranger.socket.send("x" * (64 * 1024 + 1))
    code, reason = await stranger.closed()
    assert code == 1009
    assert "ROOST_MAX_LOGIN_FRAME_BYTES" in reason

    agent = await scene.agent(either_hub, version=2)
    stream, message = await scene.call(either_hub, agent)
    await agent.chunk(message, "x" * (8 * 2**20 - 200))
    assert len((await stream.next())["delta"]) == 8 * 2**20 - 200
    scene.spawn(agent.chunk(message, "x" * 8 * 2**20))
    code, reason = await agent.closed()
    assert code == 1009
    assert "ROOST_MAX_FRAME_BYTES" in reason
    assert "ROOST_MAX_FRAME_BYTES" in (await stream.failure())["message"]


async def test_an_oversized_frame_is_not_resumed_but_other_calls_are(either_hub, scene):
    agent = await scene.agent(either_hub)
    (spoiled, first), (_, second) = [await scene.call(either_hub, agent) for _ in "12"]
    scene.spawn(agent.chunk(first, "x" * 8 * 2**20))
    assert (await spoiled.failure())["code"] == "invalid_message"
    back = await scene.reconnect(either_hub, agent, first, second)
    assert back.registered["resume"] == {second["request_id"]: 0}


async def test_of_simultaneous_logins_exactly_one_stays(hub, scene):
    identity = new_identity(hub)
    rivals = [await scene.socket(hub, identity) for _ in range(6)]
    for rival in rivals:
        await rival.send("register", agent_id=rival.id, token=identity.token, bridge_version="3")
    closings = [scene.spawn(rival.closed()) for rival in rivals]
    await until(lambda: sum(closing.done() for closing in closings) == 5)
    assert {closing.result()[0] for closing in closings if closing.done()} == {4001}
    assert (await scene.status(hub, identity))["online"]
