"""The record of a call, the list of calls, and what a call carries."""

import hashlib
import hmac
import json
from urllib.parse import quote

import pytest

from tests.support.people import Person

USAGE = {"model": "m", "input_tokens": 10, "output_tokens": 2, "cost_usd": 0.25}


async def finish(person, agent, task="hello", *deltas, ending="done", fields=(), **options):
    """One async call that has ended. Returns its 202 body."""
    call = await person.call(agent, task, **options)
    message = await agent.expect("message")
    for delta in deltas:
        await agent.chunk(message, **({"delta": delta} if isinstance(delta, str) else delta))
    failure = {"code": "broke", "message": "a private cause"} if ending == "error" else {}
    await agent.answer(ending, message, **failure, **dict(fields))
    await agent.acknowledged(message, len(deltas) + 1)
    return call


def ids(calls):
    return [each["request_id"] for each in calls]


async def test_a_record_has_what_went_in_and_what_came_out(owner):
    agent = await owner.connect()
    call = await owner.call(agent, "问题", data={"n": [1]}, end_user="ann", interactive=True)
    message = await agent.expect("message")
    assert message["data"] == {"n": [1]}
    await agent.chunk(message, "so far")
    await agent.ask(message)
    await agent.acknowledged(message, 2)
    open_ = await owner.record(agent, call)
    assert (open_["state"], open_["result"]) == ("input_required", "so far")
    assert open_["times"]["ended_at"] is None

    await owner.answer(agent, call, "this")
    await agent.expect("answer")
    await agent.done(message, data=False, usage=USAGE)
    await agent.acknowledged(message, 3)
    record = await owner.record(agent, call)
    assert record.pop("times").keys() == {"created_at", "started_at", "ended_at", "duration_ms"}
    question = {"question_id": "q", "seq": 2, "prompt": "Which one?", "kind": "input"}
    assert record == {
        "request_id": call["request_id"],
        "agent_id": agent.id,
        "caller": {
            "user_id": message["caller"]["user_id"],
            "login": owner.login,
            "end_user": "ann",
        },
        "parent": None,
        "state": "completed",
        "usage": USAGE,
        "content": "shown",
        "session_key": call["session_key"],
        "message": "问题",
        "message_data": {"n": [1]},
        "result": "so far",
        "data": False,
        "attachments": [],
        "questions": [{**question, "to": "caller", "answer": "this", "by": owner.login}],
    }
    task = await owner.task(agent, call)
    assert (task["data"], task["usage"]) == (False, USAGE)


async def test_the_owner_reads_only_the_calls_made_while_that_was_announced(
    scene, hub, owner, stranger
):
    agent = await owner.publish()
    before = await finish(
        stranger, agent, "private", "partial", ending="error", fields={"usage": USAGE}
    )
    await owner.update(agent, owner_reads_calls=True)
    assert (await stranger.json("GET", f"/api/agents/{agent.id}"))["owner_reads_calls"]
    during = await finish(stranger, agent, "shared", "reply")
    await owner.update(agent, owner_reads_calls=False)

    withheld = await owner.record(agent, before)
    assert (withheld["content"], withheld["error"]) == ("withheld", {"code": "broke"})
    assert (withheld["caller"]["login"], withheld["usage"]) == (stranger.login, USAGE)
    assert not {"private", "partial"} & set(
        json.dumps([withheld, await owner.calls()]).replace('"', " ").split()
    )
    assert (await scene.events(hub, agent, before, headers=owner.bearer)).status == 404
    own = await stranger.record(agent, before)
    assert (own["result"], own["error"]["message"]) == ("partial", "a private cause")

    assert (await owner.record(agent, during))["message"] == "shared"
    assert await (await scene.events(hub, agent, during, headers=owner.bearer)).text() == "reply"
    for other in (Person(scene, hub), await owner.key_for(agent)):
        await other.record(agent, during, status=404)
        assert await other.calls(f"agent_id={agent.id}") == []


async def test_the_list_merges_agents_and_is_filtered_and_paged(owner, stranger):
    own, theirs = await owner.publish(), await stranger.publish()
    made = [
        await finish(owner, own),
        await finish(stranger, own, ending="error"),
        await finish(owner, theirs),
        await finish(owner, own, ending="error"),
    ]
    await finish(stranger, theirs)
    made.append(await owner.call(own))
    listed = await owner.calls()
    assert ids(listed) == ids(made)[::-1]

    for query, expected in {
        f"agent_id={theirs.id}": [2],
        "state=failed": [3, 1],
        "state=running,completed": [4, 2, 0],
        "state=queued": [],
        f"caller={stranger.login.upper()}": [1],
        "caller=nobody-at-all": [],
        f"since={listed[1]['times']['created_at']}": [4, 3],
        "since=2999-01-01": [],
        "since=2000-01-01 08:00+08:00": [4, 3, 2, 1, 0],
    }.items():
        assert (query, ids(await owner.calls(query))) == (query, [ids(made)[n] for n in expected])

    paged, cursor = [], ""
    while cursor is not None:
        page = await owner.json("GET", "/api/calls?limit=2" + (cursor and f"&cursor={cursor}"))
        paged, cursor = paged + page["calls"], page["next_cursor"]
    assert paged == listed


@pytest.mark.parametrize("query", ["state=done", "since=yesterday", "cursor=7", "limit=0"])
async def test_a_bad_filter_is_named(owner, query):
    refusal = await owner.json("GET", f"/api/calls?{query}", status=400)
    assert query.partition("=")[0] in refusal["message"]


async def test_a_record_links_a_call_with_those_made_for_it(scene, hub, owner, stranger):
    front, back = await owner.publish(), await owner.publish()
    call = await stranger.call(front)
    await front.expect("message")
    fields = {"task_description": "x", "parent_request_id": call["request_id"]}
    await front.send("call_agent", target_agent_id=back.id, **fields)
    child = await back.reply("hi")
    await front.expect("call_agent_chunk")

    link = {"agent_id": back.id, "request_id": child["request_id"]}
    assert (await stranger.record(front, call))["children"] == [link]
    record = await owner.record(back, child)
    assert record["parent"] == {"agent_id": front.id, "request_id": call["request_id"]}
    assert (record["caller"]["agent_id"], record["content"]) == (front.id, "withheld")


async def test_relayed_calls_are_on_record(scene, hub):
    agent = await scene.agent(hub)
    stream = await scene.relay(hub, agent, request_id="a/b c")
    await agent.reply("hi")
    await stream.rest()
    record = await scene.json(hub, "GET", f"/api/agents/{agent.id}/calls/{quote('a/b c')}")
    assert (record["caller"], record["message"], record["result"]) == ({}, "hello", "hi")
    assert "a/b c" in ids((await scene.json(hub, "GET", "/api/calls"))["calls"])


async def test_history_sets_runs_apart_and_everything_honours_a_reset(owner):
    agent = await owner.connect()
    tool, reset = {"delta": "", "kind": "tool_start"}, {"delta": "", "kind": "reset"}
    call = await finish(
        owner, agent, "x", "Let me check.", tool, "wrong ", "turn", reset, "```\ncode"
    )
    assert (await owner.task(agent, call))["result"] == "Let me check.```\ncode"
    history = await owner.json("GET", f"/api/agents/{agent.id}/sessions/{call['session_key']}")
    assert history["turns"][0]["reply"] == "Let me check.\n\n```\ncode"


async def test_chat_says_that_a_reply_was_restarted_and_gives_its_data(owner):
    agent = await owner.connect()
    stream = await owner.chat(agent)
    message = await agent.expect("message")
    for delta, kind in [("wrong", None), ("", "reset"), ("right", None)]:
        await agent.chunk(message, delta, kind=kind)
    await agent.done(message, data=[1], usage=USAGE)
    events = await stream.rest()
    text = "".join(each["delta"] for each in events if each["type"] == "text-delta")
    assert text == "wrong\n\n(The reply was restarted.)\n\nright"
    assert events[-3:-1] == [
        {"type": "data-usage", "data": USAGE},
        {"type": "data-result", "data": [1]},
    ]


async def test_a_page_of_history_has_a_byte_budget(owner):
    agent = await owner.connect()
    session = {}
    for _ in range(6):
        call = await finish(owner, agent, "x", "字" * 100_000, headers=session)
        session = {"X-Session-Key": call["session_key"]}
    path = f"/api/agents/{agent.id}/sessions/{call['session_key']}"
    first = await owner.json("GET", path)
    assert (len(first["turns"]), first["total"], first["next_offset"]) == (4, 6, 4)
    assert first["turns"][0]["reply"] == "字" * (262_144 // 3)
    rest = await owner.json("GET", f"{path}?offset=4")
    assert (len(rest["turns"]), rest["next_offset"]) == (2, None)


async def test_an_agent_reads_the_earlier_turns_only_while_its_call_is_open(scene, hub, owner):
    agent = await scene.agent(hub, await owner.create(), features=["call_tokens"])
    _, session = await owner.converse(agent, "first", "one")
    await owner.call(agent, "second", {"X-Session-Key": session})
    message = await agent.expect("message")
    await owner.call(agent, "third", {"X-Session-Key": session})
    later = await agent.expect("message")

    path = f"/api/agents/{agent.id}/calls/{message['request_id']}/history"
    token = {"X-Call-Token": message["call_token"]}
    history = await scene.json(hub, "GET", path, headers=token)
    assert [(turn["message"], turn["reply"]) for turn in history["turns"]] == [("first", "one")]
    for wrong in (owner.bearer, {"X-Call-Token": later["call_token"]}):
        await scene.json(hub, "GET", path, headers=wrong, status=401)
    await agent.done(message)
    await agent.acknowledged(message, 1)
    await scene.json(hub, "GET", path, headers=token, status=410)


async def test_statistics_add_up_usage_by_caller(owner, stranger):
    agent = await owner.publish()
    await finish(stranger, agent, fields={"usage": USAGE})
    await finish(stranger, agent, ending="error", fields={"usage": USAGE})
    await finish(owner, agent, fields={"usage": {"cost_usd": 1e-7}})
    stats = await owner.json("GET", f"/api/agents/{agent.id}/stats")
    assert (stats["input_tokens"], stats["output_tokens"], stats["cost_usd"]) == (20, 4, 0.5000001)
    assert [
        (c["login"], c["total_calls"], c["failed"], c["cost_usd"]) for c in stats["by_caller"]
    ] == [
        (stranger.login, 2, 1, 0.5),
        (owner.login, 1, 0, 1e-7),
    ]
    own = await stranger.json("GET", f"/api/agents/{agent.id}/stats")
    assert (own["cost_usd"], "by_caller" in own) == (0.5, False)


async def test_bad_usage_is_reported_and_costs_nothing_else(owner):
    agent = await owner.connect()
    stream = await owner.stream(agent)
    await agent.done(await agent.expect("message"), usage={"input_tokens": -1})
    assert "input_tokens" in (await agent.expect("error"))["message"]
    assert await stream.rest() == [{"type": "done"}]


async def test_an_older_agents_extra_fields_do_not_reach_the_caller(scene, hub):
    agent = await scene.agent(hub, version=2)
    stream, message = await scene.call(hub, agent)
    await agent.done(message, data=[1], usage="plenty")
    assert await stream.rest() == [{"type": "done"}]


async def test_data_that_is_too_large_is_named_in_both_directions(owner):
    agent, large = await owner.connect(), "x" * 2**20
    for data in (large, 2**64):
        assert "`data`" in (await owner.call(agent, data=data, status=400))["message"]
    call = await finish(owner, agent, fields={"data": large})
    assert "`data`" in (await owner.task(agent, call))["error_message"]


async def test_a_users_callback_has_its_own_secret(scene, start_hub, receiver):
    hub = start_hub(outbound_networks="127.0.0.1", callback_origins=receiver.url)
    owner = Person(scene, hub)
    agent = await owner.connect()
    options = {"callback_url": receiver.url, "request_id": "once"}
    call = await finish(owner, agent, "x", "字" * 200_000, **options)
    assert (await owner.call(agent, "x", **options))["callback_secret"] == call["callback_secret"]

    delivery = await receiver.next()
    body, headers = json.loads(delivery.body), delivery.headers
    assert (body["state"], body["result"]) == ("completed", "字" * 200_000)
    signed = (
        f"{headers['x-roost-delivery']}.{headers['x-roost-timestamp']}.".encode() + delivery.body
    )
    signature = hmac.digest(call["callback_secret"].encode(), signed, hashlib.sha256).hex()
    assert headers["x-roost-signature"] == f"sha256={signature}"
    assert "x-platform-secret" not in headers


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"callback_url": "http://127.0.0.1:9/"}, "ROOST_OUTBOUND_NETWORKS"),
        ({"callback_url": "http://127.0.0.1:9/", "mode": "stream"}, "async"),
        ({"callback_url": "nonsense"}, "callback_url"),
        ({"attachments": [{"name": "a", "url": "b", "type": "c"}]}, "file_id"),
    ],
)
async def test_a_field_that_cannot_be_honoured_is_refused(owner, fields, cause):
    assert cause in (await owner.call(await owner.connect(), status=400, **fields))["message"]
