"""Agents that call agents, with the two on different nodes."""

import uuid

import pytest

from tests.support.people import Person
from tests.support.wire import Identity

DEPTH = 3  # As the `nodes` fixture sets it.


@pytest.fixture
def here(scene, nodes):
    return Person(scene, nodes[0])


@pytest.fixture
def there(scene, nodes):
    return Person(scene, nodes[1])


async def order(caller, target, task="task", **fields):
    await caller.send("call_agent", target_agent_id=target.id, task_description=task, **fields)


@pytest.mark.parametrize("version", [2, 3])
async def test_call_agent_streams_the_reply_back_as_frames(here, there, version):
    caller, target = await here.connect(version=version), await there.publish(version=version)
    await order(caller, target, call_id="c1")
    message = await target.expect("message")
    assert (message["session_id"], message["request_id"]) == ("a2a-c1", "c1")
    assert (message["content"], message["client_id"]) == ("task", f"agent-{caller.id}")
    await target.chunk(message, "hm", kind="thinking")
    await target.chunk(message, "é")
    await target.done(message)
    assert [await caller.receive() for _ in range(3)] == [
        {"type": "call_agent_chunk", "call_id": "c1", "delta": "hm", "kind": "thinking"},
        {"type": "call_agent_chunk", "call_id": "c1", "delta": "é"},
        {"type": "call_agent_done", "call_id": "c1"},
    ]


@pytest.mark.parametrize(("result", "text"), [("plain", "plain"), ({"n": 1}, '{"n":1}')])
async def test_an_agent_that_asks_for_it_gets_a2a_request(here, there, result, text):
    caller, target = await here.connect(), await there.publish(speaks=["a2a_request"])
    await order(caller, target)
    request = await target.expect("a2a_request")
    assert (request["caller_agent_id"], request["task"]) == (caller.id, "task")
    await target.send("a2a_response", request_id=request["request_id"], result=result)
    assert (await caller.expect("call_agent_chunk"))["delta"] == text
    assert (await caller.expect("call_agent_done"))["call_id"] == request["request_id"]
    await here.converse(target)  # People's calls are still messages.


async def test_the_relay_api_calls_as_an_agent(scene, nodes, here, there):
    caller, target = await here.connect(), await there.publish()
    body = {"caller_agent_id": caller.id, "target_agent_id": target.id, "task_description": "x"}
    stream = await scene.request(nodes[0], "POST", "/api/a2a/call", body)
    message = await target.reply("a", "b")
    assert message["session_id"].startswith("a2a-")
    assert message["caller"]["agent_id"] == caller.id
    assert await stream.text() == "ab"


async def test_discover_agents_lists_what_the_agent_may_call(here, there):
    skill, caller = uuid.uuid4().hex, await here.connect()
    target = await there.publish("found", capabilities=[skill])
    await there.publish(capabilities=[skill], visibility="private")
    await caller.send("discover_agents", capability=skill)
    expected = {"id": target.id, "name": "found", "agent_type": "claude", "is_online": True}
    found = await caller.expect("discover_agents_result")
    assert found["agents"] == [{**expected, "capabilities": [skill]}]


async def test_failures_come_back_as_call_agent_error(here, there):
    async def code():
        return (await caller.expect("call_agent_error"))["code"]

    caller, target = await here.connect(), await there.publish(version=2)
    await order(caller, Identity("nonsense", ""))
    assert await code() == "invalid_agent_id"
    await order(caller, await here.create())
    assert await code() == "agent_offline"
    await order(caller, target)
    await target.answer("error", await target.expect("message"), code="own", message="m")
    assert await code() == "own"
    await order(caller, target)
    await target.expect("message")
    target.cut()
    assert await code() == "agent_offline"


async def test_a_caller_that_leaves_cancels_its_calls(here, there):
    caller, target = await here.connect(), await there.publish()
    await order(caller, target)
    message = await target.expect("message")
    caller.cut()
    assert (await target.expect("cancel"))["request_id"] == message["request_id"]


async def test_two_agents_may_choose_the_same_call_id(here, there):
    first, second, target = await here.connect(), await here.connect(), await there.publish()
    await order(first, target, call_id="same")
    await target.expect("message")
    await order(second, target, call_id="same")
    assert (await target.reply("second's"))["session_id"] != "a2a-same"
    chunk = await second.expect("call_agent_chunk")
    assert (chunk["call_id"], chunk["delta"]) == ("same", "second's")


async def test_a_one_agent_key_gives_its_socket_no_rights_over_siblings(scene, nodes, here):
    own, sibling = await here.create(), await here.at(nodes[1]).connect()
    caller = await scene.agent(nodes[0], Identity(own.id, (await here.key_for(own)).token))
    await order(caller, sibling)
    assert (await caller.expect("call_agent_error"))["code"] == "not_found"


@pytest.mark.parametrize("parent_is", ["named", "not named", "named and over"])
async def test_two_agents_cannot_call_each_other_for_ever(here, there, parent_is):
    caller, target, parent = await here.publish(), await there.publish(), {}
    for _ in range(DEPTH):
        await order(caller, target, **parent)
        message = await target.expect("message")
        parent = {"parent_request_id": message["request_id"]} if parent_is != "not named" else {}
        if parent_is == "named and over":
            await target.done(message)
            await caller.expect("call_agent_done")
        caller, target = target, caller
    await order(caller, target, **parent)
    refusal = await caller.expect("call_agent_error")
    assert refusal["code"] == "call_too_deep"
    assert "ROOST_MAX_CALL_DEPTH" in refusal["message"]


async def test_a_long_reply_reaches_the_calling_agent_whole(scene, here, there):
    caller, target = await here.connect(), await there.publish()
    deltas = [f"{number:04}" * 4096 for number in range(600)]
    await order(caller, target)
    await target.reply(*deltas)  # The caller reads nothing meanwhile.
    assert [(await caller.expect("call_agent_chunk"))["delta"] for _ in deltas] == deltas
    await caller.expect("call_agent_done")
