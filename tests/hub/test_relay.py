"""The relay, for each protocol version and encoding, with and without the tuned hooks."""

import asyncio
import hashlib
import json
import uuid
from datetime import datetime

import pytest

from tests.support.scene import new_identity, until
from tests.support.wire import Identity

DIALECTS = {"v1": (1, False), "v2": (2, False), "v3": (3, False), "v3-msgpack": (3, True)}


@pytest.fixture(params=DIALECTS.values(), ids=DIALECTS)
async def agent(request, either_hub, scene):
    return await scene.agent(either_hub, None, *request.param)


async def test_a_reply_arrives_byte_for_byte(either_hub, scene, agent):
    files = [{"name": "a.txt", "url": "http://files.test/a", "type": "text/plain"}]
    stream, message = await scene.call(
        either_hub, agent, session_id="s", request_id="r", client_id="c", attachments=files
    )
    assert message == {
        "type": "message",
        "session_id": "s",
        "request_id": "r",
        "content": "hello",
        "attachments": files,
        "client_id": "c",
        **({"caller": {}} if agent.version == 3 else {}),
    }
    await agent.chunk(message, "Hi", tool_name="", tool_call_id="")
    await agent.chunk(message, "", kind="tool_start", tool_name="Read", tool_call_id="t")
    await agent.heartbeat()
    await agent.done(message, result="Hi", attachments=files)
    await stream.rest()

    assert stream.raw.decode() == (
        'data: {"type":"chunk","delta":"Hi"}\n\n'
        'data: {"type":"chunk","delta":"","kind":"tool_start","tool_name":"Read",'
        '"tool_call_id":"t"}\n\n'
        'data: {"type":"keepalive"}\n\n'
        'data: {"type":"done","attachments":[{"name":"a.txt","url":"http://files.test/a",'
        '"type":"text/plain"}]}\n\n'
    )
    assert stream.headers["content-type"] == "text/event-stream"
    assert stream.headers["cache-control"] == "no-cache"
    assert stream.headers["x-accel-buffering"] == "no"


async def test_calls_stream_side_by_side(either_hub, scene, agent):
    calls = [await scene.call(either_hub, agent) for _ in range(5)]
    for turn in range(3):
        for index, (stream, message) in enumerate(calls):
            await agent.chunk(message, f"{index}.{turn}")
            assert (await stream.next())["delta"] == f"{index}.{turn}"


async def test_awkward_text_arrives_unchanged(either_hub, scene, agent):
    deltas = ["a\n\ndata: b\r\n", "\u2028\x85\x00", "😀é", "x" * 200_000, *map(str, range(500))]
    stream = await scene.relay(either_hub, agent)
    await agent.reply(*deltas)
    assert await stream.text() == "".join(deltas)


async def test_an_agents_error_is_the_only_ending(either_hub, scene, agent):
    stream, message = await scene.call(either_hub, agent)
    await agent.answer("error", message, code="its_own_code", message="No")
    await agent.chunk(message, "late")
    await agent.done(message)
    assert await stream.rest() == [{"type": "error", "code": "its_own_code", "message": "No"}]


async def test_cancel_reaches_both_ends(either_hub, scene, agent):
    stream, message = await scene.call(either_hub, agent)
    ids = {"session_id": message["session_id"], "request_id": message["request_id"]}
    answer = await scene.json(either_hub, "POST", "/api/cancel", {"agent_id": agent.id, **ids})
    assert answer == {"success": True, **ids}
    assert await agent.expect("cancel") == {"type": "cancel", **ids}
    await agent.done(message)
    assert (await stream.failure())["code"] == "cancelled"


async def test_cancel_without_a_request_id_ends_that_session_alone(either_hub, scene, agent):
    stream, _ = await scene.call(either_hub, agent, session_id="s")
    other, other_message = await scene.call(either_hub, agent)
    body = {"agent_id": agent.id, "session_id": "s"}
    answer = await scene.json(either_hub, "POST", "/api/cancel", body)
    assert (await agent.expect("cancel"))["request_id"] == answer["request_id"]
    assert (await stream.failure())["code"] == "cancelled"
    await agent.done(other_message)
    assert await other.text() == ""


async def test_a_hang_up_reaches_the_agent_as_cancel(either_hub, scene, agent):
    stream, message = await scene.call(either_hub, agent)
    await stream.hang_up()
    assert (await agent.expect("cancel"))["request_id"] == message["request_id"]


async def test_calls_end_when_their_agent_leaves(either_hub, scene, agent):
    stream, message = await scene.call(either_hub, agent)
    await agent.chunk(message, "last words")
    await agent.socket.close()
    assert (await stream.next())["delta"] == "last words"
    assert (await stream.failure())["code"] == "agent_offline"
    refused = await scene.relay(either_hub, agent)
    assert (refused.status, (await refused.json())["error"]) == (404, "agent_offline")


async def test_a_new_socket_replaces_the_old_and_ends_its_calls(either_hub, scene, agent):
    stream, _ = await scene.call(either_hub, agent)
    successor = await scene.agent(either_hub, agent.identity, agent.version, agent.binary)
    assert await agent.closed() == (4001, "Replaced by new connection")
    assert (await stream.failure())["code"] == "agent_offline"
    stream = await scene.relay(either_hub, successor)
    await successor.reply("new")
    assert await stream.text() == "new"


async def test_disconnect_closes_the_socket_and_ends_its_calls(either_hub, scene, agent):
    stream, _ = await scene.call(either_hub, agent)
    for was_online in (True, False):
        answer = await scene.json(either_hub, "POST", "/api/disconnect", {"agent_id": agent.id})
        assert answer == {"success": True, "was_online": was_online}
    assert (await agent.closed())[0] == 4002
    assert (await stream.failure())["code"] == "agent_offline"


async def test_a_bad_frame_fails_only_the_call_that_it_names(either_hub, scene, agent):
    spoiled, spoiled_message = await scene.call(either_hub, agent)
    healthy, healthy_message = await scene.call(either_hub, agent)
    await agent.socket.send(b"\xc1 neither JSON nor MessagePack")
    assert "Invalid" in (await agent.expect("error"))["message"]
    await agent.send("from_the_future")
    await agent.send("error", code="x", message="about no call")
    await agent.chunk({"session_id": "s", "request_id": "unknown"}, "dropped")
    await agent.chunk(spoiled_message, 7)

    failure = await spoiled.failure()
    assert failure["code"] == "invalid_message"
    assert "$.delta" in failure["message"]
    await agent.chunk(healthy_message, "fine")
    await agent.done(healthy_message)
    assert await healthy.text() == "fine"


@pytest.mark.parametrize("version", [1, 2])
async def test_calls_end_at_once_when_an_older_agent_is_lost(either_hub, scene, version):
    agent = await scene.agent(either_hub, version=version)
    stream, _ = await scene.call(either_hub, agent)
    agent.cut()
    assert (await stream.failure())["code"] == "agent_offline"


async def test_an_older_agents_session_ends_whichever_request_a_cancel_names(either_hub, scene):
    agent = await scene.agent(either_hub, version=2)
    stream, _ = await scene.call(either_hub, agent, session_id="s")
    body = {"agent_id": agent.id, "session_id": "s", "request_id": "another"}
    await scene.json(either_hub, "POST", "/api/cancel", body)
    assert (await stream.failure())["code"] == "cancelled"


async def test_a_character_cut_in_two_by_javascript_arrives_whole(either_hub, scene):
    agent = await scene.agent(either_hub, version=2)
    stream = await scene.relay(either_hub, agent)
    await agent.reply("a\ud83d", "\ude00b")
    assert await stream.text() == "a😀b"


async def test_fragments_pings_and_json_in_binary_frames_are_understood(either_hub, scene):
    agent = await scene.agent(either_hub, version=2)
    stream, message = await scene.call(either_hub, agent)
    frame = json.dumps({"type": "chunk", "request_id": message["request_id"], "delta": "x"})
    await agent.socket.send([frame[:9], frame[9:]])
    await asyncio.wait_for(await agent.socket.ping(), 20)
    await agent.socket.send(frame.encode())
    await agent.done(message)
    assert await stream.text() == "xx"


async def test_version_1_gets_ten_open_calls_and_no_heartbeat_ack(either_hub, scene):
    agent = await scene.agent(either_hub, version=1)
    calls = [await scene.call(either_hub, agent) for _ in range(10)]
    refused = await scene.relay(either_hub, agent)
    assert (refused.status, (await refused.json())["error"]) == (429, "too_many_requests")
    assert refused.headers["retry-after"]

    await agent.heartbeat()
    await agent.done(calls[0][1])
    await calls[0][0].text()
    assert (await scene.relay(either_hub, agent)).status == 200
    assert (await agent.receive())["type"] == "message"


async def test_status_follows_the_socket(either_hub, scene):
    identity = new_identity(either_hub)
    offline = {
        "online": False,
        "agent_type": "",
        "capabilities": [],
        "connected_at": "",
        "last_heartbeat": "",
        "active_sessions": 0,
        "user_id": "",
        "instances": [],
        "queued_calls": 0,
    }
    assert await scene.status(either_hub, Identity(str(uuid.uuid4()), "")) == offline

    agent = await scene.agent(either_hub, identity, version=2, capabilities=["code"])
    await agent.heartbeat(active_sessions=3)
    assert await agent.expect("heartbeat_ack") == {"type": "heartbeat_ack", "status": "ok"}
    status = await scene.status(either_hub, agent)
    profile = await scene.json(either_hub, "GET", "/api/user/profile", headers=identity.bearer)
    assert status.keys() == offline.keys()
    assert (status["online"], status["agent_type"], status["capabilities"]) == (
        True,
        "claude",
        ["code"],
    )
    assert (status["active_sessions"], status["user_id"]) == (3, profile["id"])
    assert datetime.fromisoformat(status["last_heartbeat"]) >= datetime.fromisoformat(
        status["connected_at"]
    )

    agent.cut()
    await scene.offline(either_hub, agent)


async def test_agents_by_token_lists_only_those_connected_with_it(either_hub, scene):
    token = either_hub.create_user()
    stays, leaves = [await scene.agent(either_hub, new_identity(either_hub, token)) for _ in "12"]
    await scene.agent(either_hub)
    await leaves.socket.close()
    body = {"token_hash": hashlib.sha256(token.encode()).hexdigest()}

    async def listed():
        found = await scene.json(either_hub, "POST", "/api/agents-by-token", body)
        return found == {"agents": [{"agent_id": stays.id, "agent_type": "claude"}]}

    assert await until(listed)


async def test_an_owner_streams_a_call(either_hub, scene, agent):
    headers = {**agent.identity.bearer, "Accept": "text/event-stream"}
    body = {"task_description": "hi"}
    stream = await scene.request(either_hub, "POST", f"/api/agents/{agent.id}/call", body, headers)
    message = await agent.reply("ho")
    assert await stream.rest() == [
        {
            "type": "start",
            "call_id": stream.headers["x-call-id"],
            "session_key": stream.headers["x-session-key"],
        },
        {"type": "chunk", "delta": "ho"},
        {"type": "done"},
    ]
    assert (message["content"], message["request_id"]) == ("hi", stream.headers["x-request-id"])
    user = await scene.json(either_hub, "GET", "/api/user/profile", headers=agent.identity.bearer)
    caller = {"user_id": user["id"], "login": user["login"], "origin_user_id": user["id"]}
    assert message.get("caller") == (caller if agent.version == 3 else None)
    assert message["client_id"] == user["id"]
