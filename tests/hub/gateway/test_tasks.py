import base64

import pytest

from tests.support.a2a import (
    CANCELED,
    COMPLETED,
    FAILED,
    WORKING,
    Peer,
    reply_in,
    results_of,
    user_message,
)
from tests.support.people import Person
from tests.support.scene import until


def state_in(results):
    return results[-1]["statusUpdate"]["status"]["state"]


async def test_a_stream_is_a_task_then_artifacts_then_a_status(peer, agent):
    stream, message = await peer.stream(), await agent.expect("message")
    await agent.chunk(message, "hmm", kind="thinking")
    await agent.chunk(message, "Grüße ")
    await agent.chunk(message, "🙂")
    file = {"name": "a.png", "url": "https://example.com/a", "type": "image/png"}
    await agent.done(message, attachments=[file])

    first, *updates, last = results = await results_of(stream)
    assert first["task"]["status"]["state"] == WORKING
    assert (reply_in(updates), state_in(results)) == ("Grüße 🙂", COMPLETED)
    assert [each["artifactUpdate"].get("lastChunk") for each in updates[-3:]] == [None, True, True]
    task = await peer.result("GetTask", id=first["task"]["id"])
    assert task["status"] == last["statusUpdate"]["status"]
    reply, files = task["artifacts"]
    assert reply["parts"] == [{"text": "Grüße 🙂"}]
    assert files["parts"] == [{"url": file["url"], "filename": "a.png", "mediaType": "image/png"}]
    assert files == updates[-1]["artifactUpdate"]["artifact"]


async def test_a_stream_ends_with_the_agents_own_result(peer, agent):
    for deltas in ([], ["the "], ["a draft"]):
        stream, message = await peer.stream(), await agent.expect("message")
        for delta in deltas:
            await agent.chunk(message, delta)
        await agent.done(message, result="the result")
        assert reply_in(await results_of(stream)) == "the result"


async def test_a_long_result_arrives_whole_by_every_method(peer, agent):
    result = "".join(f'{number} 字"\n' for number in range(300_000))
    stream, answer = await peer.stream(), await peer.request("SendMessage", message=user_message())
    for _ in "12":
        message = await agent.expect("message")
        await agent.chunk(message, result[:100_000])
        await agent.done(message, result=result)
    assert reply_in(await results_of(stream)) == result
    task = (await answer.json())["result"]["task"]
    assert task["artifacts"][0]["parts"] == [{"text": result}]
    assert await peer.result("GetTask", id=task["id"]) == task


async def test_a_failure_says_why_and_keeps_what_was_written(peer, agent):
    answer = await peer.request("SendMessage", message=user_message())
    message = await agent.expect("message")
    await agent.chunk(message, "half")
    await agent.answer("error", message, code="adapter_crash", message="It broke")
    assert answer.headers["Content-Type"] == "application/json"
    task = (await answer.json())["result"]["task"]
    status = task["status"]
    assert (status["state"], status["message"]["parts"]) == (FAILED, [{"text": "It broke"}])
    assert status["message"]["metadata"] == {"code": "adapter_crash"}
    assert task["artifacts"][0]["parts"] == [{"text": "half"}]


async def test_parts_reach_the_agent_as_text(peer):
    _, message = await peer.begin(
        {"text": "Sum these"},
        {"data": {"n": [1, None]}},
        {"raw": base64.urlsafe_b64encode(b"a,b???>").decode().rstrip("="), "filename": "t.csv"},
        {"url": "https://example.com/a.pdf", "mediaType": "application/pdf"},
    )
    assert message["content"].split("\n\n") == [
        "Sum these",
        '{"n":[1,null]}',
        "File t.csv:\na,b???>",
        "File: https://example.com/a.pdf",
    ]
    assert message["attachments"] == []


async def test_a_repeated_message_runs_once(peer, stranger, agent):
    repeated = user_message()
    task = await peer.submit(repeated)
    stream = await peer.stream(repeated)
    await agent.reply("once")
    for results in (await results_of(stream), await results_of(await peer.stream(repeated))):
        assert (results[0]["task"]["id"], reply_in(results)) == (task["id"], "once")
    changed = repeated | {"parts": [{"text": "other"}]}
    assert await peer.error("SendMessage", message=changed) == (200, -32602)

    others = await Peer(stranger, agent).submit(repeated)
    assert (await agent.expect("message"))["request_id"] == others["id"] != task["id"]


async def test_a_context_is_a_session_of_its_caller_alone(peer, owner, stranger, agent):
    _, from_chat = await owner.converse(agent)
    from_hub = (await peer.finish("hi"))[0]["contextId"]
    for context, turns in ((from_chat, 3), (from_hub, 3), ("my own / 文脈", 2)):
        task, first = await peer.finish("hi", contextId=context)
        _, second = await peer.finish("hi", contextId=context)
        _, others = await Peer(stranger, agent).finish("hi", contextId=context)
        assert task["contextId"] == context
        assert first["session_id"] == second["session_id"] != others["session_id"]
        history = await owner.json("GET", f"/api/agents/{agent.id}/sessions/{first['session_id']}")
        assert [turn["reply"] for turn in history["turns"]] == ["hi"] * turns


async def test_tasks_are_listed_by_their_last_change(peer, owner, agent):
    await owner.call(agent)  # Not an A2A task.
    await agent.reply("hi")
    oldest, _ = await peer.begin(contextId="a")
    working, _ = await peer.begin(contextId="b")
    done, _ = await peer.finish("hi", contextId="a")
    cancelled = await peer.result("CancelTask", id=oldest["id"])

    async def listed(**params):
        page = await peer.result("ListTasks", **params)
        return [task["id"] for task in page["tasks"]]

    assert await listed() == [oldest["id"], done["id"], working["id"]]
    assert await listed(contextId="a") == [oldest["id"], done["id"]]
    assert await listed(status=WORKING) == [working["id"]]
    assert await listed(status=CANCELED, contextId="b") == []
    assert oldest["id"] in await listed(statusTimestampAfter=cancelled["status"]["timestamp"])
    assert await listed(statusTimestampAfter="2999-01-01T00:00:00Z") == []
    assert "artifacts" not in (await peer.result("ListTasks"))["tasks"][1]
    assert (await peer.result("ListTasks", includeArtifacts=True))["tasks"][1] == done


async def test_pages_hold_each_task_once(peer, scene, hub, agent):
    ids = {(await peer.begin())[0]["id"] for _ in range(5)}
    await scene.json(hub, "POST", "/api/disconnect", {"agent_id": agent.id})

    async def all_failed():
        return (await peer.result("ListTasks", status=FAILED))["totalSize"] == 5

    await until(all_failed)
    seen, token = [], ""
    for size in (2, 2, 1):
        page = await peer.result("ListTasks", pageSize=2, pageToken=token)
        assert (len(page["tasks"]), page["totalSize"]) == (size, 5)
        seen, token = seen + [task["id"] for task in page["tasks"]], page["nextPageToken"]
    assert (set(seen), token) == (ids, "")


@pytest.mark.system
@pytest.mark.parametrize("version", [1, 2, 3])
async def test_a_task_outlives_its_stream_on_any_node(scene, nodes, version):
    owner = Person(scene, nodes[0])
    agent = await owner.connect(version=version)
    near, far = Peer(owner, agent), Peer(owner.at(nodes[1]), agent)
    stream, message = await far.stream(), await agent.expect("message")
    task_id = (await stream.next())["result"]["task"]["id"]
    await agent.chunk(message, "logged ")
    await stream.hang_up()

    async def has_text():
        return (await far.result("GetTask", id=task_id))["artifacts"]

    await until(has_text)
    await agent.chunk(message, "unlogged ")
    streams = [await peer.request("SubscribeToTask", id=task_id) for peer in (near, far)]
    await agent.chunk(message, "live")
    await agent.done(message)
    for stream in streams:
        results = await results_of(stream)
        assert (reply_in(results), state_in(results)) == ("logged unlogged live", COMPLETED)
        assert sum(not each["artifactUpdate"].get("append") for each in results[1:-1]) == 1

    assert (await far.finish("hi"))[0]["status"]["state"] == COMPLETED
    task, _ = await near.begin()
    assert (await far.result("CancelTask", id=task["id"]))["status"]["state"] == CANCELED
    assert (await agent.expect("cancel"))["request_id"] == task["id"]


@pytest.mark.system
async def test_a_node_that_leaves_does_not_say_that_the_task_failed(scene, nodes, start_hub):
    leaving = start_hub(redis_url=nodes[2].url, drain_timeout=0.2)
    owner = Person(scene, nodes[0])
    agent = await owner.connect()
    stream = await Peer(owner.at(leaving), agent).stream()
    task_id = (await stream.next())["result"]["task"]["id"]
    leaving.process.terminate()
    assert "SubscribeToTask" in (await stream.next())["error"]["message"]

    stream = await Peer(owner, agent).request("SubscribeToTask", id=task_id)
    await agent.reply("hi")
    assert reply_in(await results_of(stream)) == "hi"
    # Killed while leaving, it would stay on as a dead node in the store that other tests share.
    assert leaving.process.wait(30) == 0


@pytest.mark.system
async def test_short_limits_under_stock_uvicorn(scene, start_hub):
    limits = {"ping_interval": 0.1, "log_retention": 0.1, "result_retention": 3}
    hub = start_hub(plain=True, max_body_bytes=1000, **limits)
    owner = Person(scene, hub)
    agent = await owner.connect()
    peer, repeated = Peer(owner, agent), user_message()
    await peer.finish("first")
    answer = await peer.request("SendMessage", message=repeated)
    message = await agent.expect("message")
    await agent.chunk(message, "x" * 1000)
    pieces = answer.response.aiter_bytes()
    assert (await anext(pieces)).isspace()  # A comment would spoil the JSON.
    await agent.done(message)
    assert COMPLETED.encode() in b"".join([piece async for piece in pieces])

    page = await peer.result("ListTasks", includeArtifacts=True)
    assert (len(page["tasks"]), bool(page["nextPageToken"])) == (1, True)

    def are_both_archived():
        blobs = (hub.data_dir / "blobs").rglob("*")
        return sum(agent.id in str(path) and path.is_file() for path in blobs) == 2

    async def all_expired():
        return (await peer.result("ListTasks"))["totalSize"] == 0

    await until(are_both_archived)
    assert reply_in(await results_of(await peer.stream(repeated))) == "x" * 1000
    await until(all_expired)
    assert await peer.error("SendMessage", message=repeated) == (200, -32602)
