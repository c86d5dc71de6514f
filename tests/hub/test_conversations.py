"""Chat, sessions, history, ratings and statistics."""

import asyncio
import json
from datetime import UTC, datetime

import pytest

from tests.support.people import Person
from tests.support.scene import until


def under(agent, path):
    return f"/api/agents/{agent.id}/{path}"


async def test_chat_speaks_its_own_vocabulary(either_hub, scene):
    owner = Person(scene, either_hub)
    agent = await owner.connect()
    stream = await owner.chat(agent)
    message = await agent.expect("message")
    await agent.chunk(message, "hm", kind="thinking")
    await agent.chunk(message, "", kind="tool_start", tool_name="Read", tool_call_id="t")
    await agent.chunk(message, "contents", kind="tool_result", tool_call_id="t")
    await agent.chunk(message, "a")
    await agent.chunk(message, "b", kind="text")
    await agent.done(message, attachments=[{"name": "n", "url": "u", "type": "text/plain"}])

    read = ("type", "delta", "toolName", "output", "title", "url")
    assert [" ".join(e[name] for name in read if name in e) for e in await stream.rest()] == [
        "start",
        "reasoning-start",
        "reasoning-delta hm",
        "reasoning-end",
        "tool-input-start Read",
        "tool-output-available contents",
        "text-start",
        "text-delta a",
        "text-delta b",
        "text-end",
        "source-url n u",
        "finish",
    ]


async def test_a_chat_resumes_in_its_vocabulary_and_ends_in_its_error(scene, hub, owner):
    agent = await owner.connect()
    stream = await owner.chat(agent, resumable=True)
    message = await agent.expect("message")
    await agent.chunk(message, "seen")
    while (event := await stream.next())["type"] != "text-delta":
        pass
    await stream.hang_up()
    await agent.chunk(message, "unseen")
    await agent.answer("error", message, code="agent_busy", message="Too much")

    rest = await (await scene.events(hub, agent, message, event["id"], owner.bearer)).rest()
    assert [event["delta"] for event in rest if "delta" in event] == ["unseen"]
    assert (rest[-1]["type"], rest[-1]["errorText"]) == ("error", "Too much")


@pytest.mark.parametrize(
    ("route", "body"),
    [
        ("call", {"task_description": "q", "mode": "async"}),
        ("call", {"task_description": "q"}),
        ("chat", {"message": "q", "mode": "async"}),
    ],
)
async def test_an_unstreamed_call_is_polled_for(scene, hub, owner, route, body):
    agent = await owner.connect(version=1)
    response = await owner.request("POST", under(agent, route), body)
    accepted = await response.json()
    assert response.headers["Content-Type"] == "application/json"
    assert response.headers["X-Session-Key"] == accepted["session_key"]
    assert accepted["call_id"] == accepted["request_id"]
    assert (await owner.json("GET", accepted["poll_url"]))["status"] == "running"
    await agent.reply("a", "b")
    await scene.finished_task(hub, agent, accepted)
    assert (await owner.json("GET", accepted["poll_url"]))["result"] == "ab"


async def test_a_session_keeps_its_turns(owner):
    agent = await owner.connect()
    _, key = await owner.converse(agent, "first question", "first reply")
    _, other = await owner.converse(agent, "elsewhere")
    stream = await owner.chat(agent, "second", {"X-Session-Key": key})
    message = await agent.expect("message")
    assert message["session_id"] == key == key[:20]

    sessions = (await owner.json("GET", under(agent, "sessions")))["sessions"]
    assert [(s["session_key"], s["title"], s["is_active"]) for s in sessions] == [
        (key, "first question", True),
        (other, "elsewhere", False),
    ]
    await agent.answer("error", message, code="timeout", message="slow")
    await stream.rest()
    first, second = (await owner.json("GET", under(agent, f"sessions/{key}")))["turns"]
    assert (first["message"], first["reply"]) == ("first question", "first reply")
    assert (second["status"], second["error_code"]) == ("failed", "timeout")

    await owner.json("GET", under(agent, f"sessions/{key}:turns"), status=404)
    await owner.json("DELETE", under(agent, f"sessions/{key}"))
    await owner.json("GET", under(agent, f"sessions/{key}"), status=404)


async def test_not_even_the_agents_owner_can_see_or_join_a_callers_session(owner, stranger):
    agent = await owner.publish()
    _, key = await stranger.converse(agent)
    assert await owner.json("GET", under(agent, "sessions")) == {"sessions": []}
    await owner.json("GET", under(agent, f"sessions/{key}"), status=404)
    refusal = await owner.call(agent, headers={"X-Session-Key": key}, status=404)
    assert refusal["error"] == "session_not_found"


@pytest.mark.system
async def test_history_expires(start_hub, scene):
    owner = Person(scene, start_hub(session_retention=1))
    agent = await owner.connect()
    _, key = await owner.converse(agent)

    async def is_gone():
        return (await owner.request("GET", under(agent, f"sessions/{key}"))).status == 404

    await until(is_gone)
    assert await owner.json("GET", under(agent, "sessions")) == {"sessions": []}


async def test_a_request_id_stays_taken_while_its_turn_is_kept(start_hub, scene):
    hub = start_hub(log_retention=0.1)
    owner = Person(scene, hub)
    agent = await owner.connect()
    call_id, _ = await owner.converse(agent)

    await until(lambda: any(agent.id in str(p) and p.is_file() for p in hub.data_dir.rglob("*")))
    await owner.call(agent, "another task", request_id=call_id, status=409)
    repeated = await (await owner.chat(agent, request_id=call_id)).rest()
    assert [each["delta"] for each in repeated if "delta" in each] == ["hi"]
    assert await agent.has_nothing_waiting()


async def test_a_stock_agent_gets_a_sessions_requests_one_at_a_time(owner):
    agent = await owner.connect(version=2)
    key = (await owner.call(agent, "first"))["session_key"]
    first = await agent.expect("message")
    await owner.call(agent, "second", {"X-Session-Key": key})
    await owner.call(agent, "another session")
    assert (await agent.expect("message"))["content"] == "another session"
    await agent.done(first)
    assert (await agent.expect("message"))["content"] == "second"


async def test_a_call_is_rated_once_by_its_caller_after_it_ends(owner, stranger):
    async def rate(person, call_id, rating):
        body = {"call_id": call_id, "rating": rating}
        return (await person.request("POST", under(agent, "rate"), body)).status

    agent = await owner.publish()
    (first, _), (second, _) = await stranger.converse(agent), await stranger.converse(agent)
    running = (await stranger.call(agent))["call_id"]
    assert await rate(owner, first, 1) == 404
    assert await rate(stranger, running, 1) == 409
    assert [await rate(stranger, first, bad) for bad in (0, 6, 4.5, "5")] == [400] * 4
    racing = await asyncio.gather(*(rate(stranger, first, 5) for _ in range(5)))
    assert sorted(racing) == [200] + [409] * 4
    assert await rate(stranger, second, 2) == 200
    stats = await owner.json("GET", under(agent, "stats"))
    assert (stats["avg_rating"], stats["rating_count"]) == (3.5, 2)


async def test_statistics_count_each_call_once_by_how_it_ended(scene, hub, owner, stranger):
    async def counts(person):
        stats = await person.json("GET", under(agent, "stats"))
        assert sum(day["count"] for day in stats["calls_by_day"]) == stats["total_calls"]
        return stats["total_calls"], stats["completed"], stats["failed"]

    agent = await owner.publish()
    await stranger.converse(agent)
    await owner.converse(agent)
    for request_id in ("repeated", "repeated", "left running"):
        await owner.call(agent, request_id=request_id.replace(" ", "-"))
    await owner.json("POST", under(agent, "calls/repeated/cancel"))
    await scene.finished_task(hub, agent, {"request_id": "repeated"})
    assert await counts(owner) == (4, 2, 1)
    assert await counts(stranger) == (1, 1, 0)

    before = datetime.now(UTC).date().isoformat()
    for period, length in {"day": 1, "week": 7, "month": 30}.items():
        days = (await owner.json("GET", under(agent, f"stats?period={period}")))["calls_by_day"]
        assert len(days) == length
        assert before <= days[-1]["date"] <= datetime.now(UTC).date().isoformat()
    refusal = await owner.json("GET", under(agent, "stats?period=year"), status=400)
    assert "period" in refusal["message"]


async def test_a_relayed_tasks_callback_becomes_history(start_hub, scene, receiver):
    hub = start_hub(callback_origins=receiver.url)
    agent = await scene.agent(hub)
    fields = {"session_id": "s1", "user_message": "q", "session_title": "Title"}
    await scene.relay(hub, agent, mode="async", callback_url=receiver.url, **fields)
    await agent.reply("answer")
    callback = json.loads((await receiver.next()).body)
    for _ in range(2):
        await scene.json(hub, "POST", under(agent, "task-complete"), callback)
    (turn,) = (await scene.json(hub, "GET", under(agent, "sessions/s1")))["turns"]
    assert (turn["message"], turn["reply"]) == ("q", "answer")
