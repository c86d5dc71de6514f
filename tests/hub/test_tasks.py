"""Async tasks, their callbacks, and the status webhook."""

import asyncio
import hashlib
import hmac

import pytest

from testbed.hubs import PLATFORM_SECRET
from tests.support.servers import Receiver


def is_signed(post, secret):
    signed = f"{post.headers['x-roost-delivery']}.{post.headers['x-roost-timestamp']}.".encode()
    digest = hmac.new(secret.encode(), signed + post.body, hashlib.sha256).hexdigest()
    return post.headers["x-roost-signature"] == f"sha256={digest}"


async def test_a_task_runs_without_a_callback_and_keeps_its_result(hub, scene):
    agent = await scene.agent(hub, version=2)
    accepted, message = await scene.call(hub, agent, mode="async", request_id="t")
    assert (accepted.status, await accepted.json()) == (202, {"accepted": True, "request_id": "t"})
    running = await scene.task(hub, agent, message)
    assert running.keys() == {"request_id", "status", "state", "started_at"}

    await agent.chunk(message, "ignored")
    await agent.done(message, result="the result")
    task = await scene.finished_task(hub, agent, message)
    assert task.keys() == {"request_id", "status", "state", "result", "duration_ms", "completed_at"}
    assert (task["status"], task["result"]) == ("completed", "the result")


async def test_without_a_result_the_text_chunks_are_joined_across_sockets(hub, scene):
    agent = await scene.agent(hub)
    _, message = await scene.call(hub, agent, mode="async")
    await agent.chunk(message, "one ")
    await agent.chunk(message, "hmm", kind="thinking")
    await agent.acknowledged(message, 2)
    back = await scene.reconnect(hub, agent, message)
    await back.chunk(message, "two", kind="text", seq=3)
    await back.done(message)
    assert (await scene.finished_task(hub, agent, message))["result"] == "one two"


async def test_status_is_refused_for_what_is_not_a_task(hub, scene):
    agent = await scene.agent(hub)
    _, message = await scene.call(hub, agent)
    path = f"/api/task-status?agent_id={agent.id}"
    assert (await scene.json(hub, "GET", path, status=400))["error"] == "invalid_request"
    for request_id in ("unknown", message["request_id"]):
        await scene.json(hub, "GET", f"{path}&request_id={request_id}", status=404)


@pytest.mark.parametrize(
    "url",
    ["ftp://files.test/", "not a url", "http://127.0.0.1:{port}/", "http://localhost:{port}/"],
)
async def test_a_callback_that_cannot_be_made_is_refused_at_once(hub, scene, receiver, url):
    agent = await scene.agent(hub)
    refused = await scene.relay(
        hub, agent, mode="async", callback_url=url.format(port=receiver.port)
    )
    assert refused.status == 400
    assert "callback_url" in (await refused.json())["message"]


async def test_only_listed_origins_get_the_secret_and_all_get_a_signature(
    start_hub, scene, receiver
):
    hub = start_hub(callback_origins=receiver.url, outbound_networks="127.0.0.1")
    agent = await scene.agent(hub, version=1)
    fields = {"session_id": "s", "session_title": "Title", "user_message": "Asked"}
    await scene.relay(hub, agent, mode="async", callback_url=f"{receiver.url}/done", **fields)
    message = await agent.reply("a", "b")
    post = await receiver.next()
    assert post.json == {
        "request_id": message["request_id"],
        "status": "completed",
        "result": "ab",
        "duration_ms": post.json["duration_ms"],
        "session_key": "s",
        "session_title": "Title",
        "user_message": "Asked",
    }
    assert (post.path, post.headers["x-platform-secret"]) == ("/done", PLATFORM_SECRET)
    assert is_signed(post, PLATFORM_SECRET)

    async with Receiver() as unlisted:
        _, message = await scene.call(hub, agent, mode="async", callback_url=unlisted.url)
        agent.cut()
        post = await unlisted.next()
    assert post.json == {
        "request_id": message["request_id"],
        "status": "failed",
        "error_code": "agent_offline",
        "error_message": "The agent disconnected",
    }
    assert "x-platform-secret" not in post.headers
    assert is_signed(post, PLATFORM_SECRET)


@pytest.mark.system
async def test_a_callback_is_retried_through_a_kill_and_follows_no_redirect(
    start_hub, scene, receiver
):
    hub = start_hub(
        callback_origins=receiver.url, webhook_secret="apart", outbound_timeout=1, store_timeout=1.5
    )
    receiver.statuses = [307, 500]
    agent = await scene.agent(hub)
    await scene.relay(hub, agent, mode="async", callback_url=f"{receiver.url}/done")
    message = await agent.reply("kept")
    posts = [await receiver.next()]
    hub.kill()
    await asyncio.to_thread(hub.start)
    posts += [await receiver.next(), await receiver.next()]
    assert len({(post.path, post.headers["x-roost-delivery"], post.body) for post in posts}) == 1
    assert is_signed(posts[-1], "apart")
    assert (await scene.task(hub, agent, message))["result"] == "kept"


async def test_status_events_keep_their_order_through_a_failure(start_hub, scene, receiver):
    hub = start_hub(status_webhook_url=f"{receiver.url}/status")
    receiver.statuses = [503]
    first = await scene.agent(hub)
    await first.socket.close()
    await scene.offline(hub, first)
    await scene.agent(hub, first.identity)
    await scene.agent(hub, first.identity)  # A replacement is no change of status.
    await scene.json(hub, "POST", "/api/disconnect", {"agent_id": first.id})

    refused, *posts = [await receiver.next() for _ in range(5)]
    assert refused.body == posts[0].body
    assert [post.json["event"] for post in posts] == ["agent.online", "agent.offline"] * 2
    assert all(
        post.json["agent_id"] == first.id and is_signed(post, PLATFORM_SECRET) for post in posts
    )


async def test_a_delivery_is_given_up_and_the_next_goes_on(start_hub, scene, receiver):
    hub = start_hub(status_webhook_url=f"{receiver.url}/secret-path", outbound_attempts=1)
    receiver.statuses = [500]
    await (await scene.agent(hub)).socket.close()
    assert [(await receiver.next()).json["online"] for _ in "12"] == [True, False]
    assert "Gave up on delivery" in hub.output()
    assert "secret-path" not in hub.output()
