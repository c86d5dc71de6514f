"""Agents that ask their callers and their owners."""

import asyncio
from collections import Counter

import pytest

from tests.support.people import Person
from tests.support.scene import until


@pytest.fixture(scope="module")
def impatient_hub(checked_hub):
    with checked_hub(call_silence=0.5, call_stall=0.5, resume_grace=0.5) as hub:
        yield hub


@pytest.fixture
def caller(scene, nodes):
    return Person(scene, nodes[0])


@pytest.fixture
async def agent(scene, nodes, caller):
    """The caller's own agent, on the other node."""
    return await scene.agent(nodes[1], await caller.create())


async def asked(person, agent, **fields):
    """An interactive stream that has just shown a question, and its message."""
    stream = await person.stream(agent, interactive=True, resumable=True)
    message = await agent.expect("message")
    await agent.ask(message, **fields)
    assert (await stream.next())["type"] == "question"
    return stream, message


@pytest.mark.parametrize("node", [0, 1], ids=["another node", "the agent's node"])
async def test_a_question_is_numbered_with_the_chunks_and_answered(nodes, caller, agent, node):
    stream = await caller.at(nodes[node]).stream(agent, interactive=True, resumable=True)
    message = await agent.expect("message")
    assert message["interactive"] is True
    await agent.chunk(message, "before")
    await agent.ask(message, options=["红", "blue"], detail={"path": "a"}, timeout=60)
    await agent.chunk(message, "meanwhile")
    shown = {"question_id": "q", "prompt": "Which one?", "kind": "input", "to": "caller"}
    shown |= {
        "request_id": message["request_id"],
        "options": ["红", "blue"],
        "detail": {"path": "a"},
    }
    assert [await stream.next() for _ in "123"] == [
        {"type": "chunk", "delta": "before", "id": 1},
        {"type": "question", **shown, "timeout": 60, "seq": 2, "id": 2},
        {"type": "chunk", "delta": "meanwhile", "id": 3},
    ]
    (listed,) = await caller.questions()
    assert listed.items() > {**shown, "agent_id": agent.id}.items()

    await caller.answer(agent, message, "green", reason="why not")
    closed = {"question_id": "q", "answer": "green", "by": caller.login, "reason": "why not"}
    assert await agent.expect("answer") == {
        "type": "answer",
        "request_id": message["request_id"],
        **closed,
    }
    await agent.done(message)
    assert await stream.rest() == [{"type": "answered", **closed}, {"type": "done", "id": 4}]
    assert await caller.questions() == []


async def test_a_replay_has_each_answer_right_after_its_question(scene, nodes, caller, agent):
    call = await caller.call(agent, interactive=True)
    message = await agent.expect("message")
    for question_id in "ab":
        await agent.ask(message, question_id)
    await agent.chunk(message, "waiting")
    await agent.acknowledged(message, 2)
    for question_id, state in [("b", "input_required"), ("a", "running")]:
        assert question_id in [each["question_id"] for each in await caller.questions()]
        await caller.answer(agent, call, "yes", question_id)
        assert (await agent.expect("answer"))["question_id"] == question_id
        assert (await caller.task(agent, call))["state"] == state

    streams = [await scene.events(node, agent, call, headers=caller.bearer) for node in nodes[:2]]
    await agent.done(message)
    for stream in streams:
        assert [(each["type"], each.get("question_id")) for each in await stream.rest()] == [
            *[("question", "a"), ("answered", "a"), ("question", "b"), ("answered", "b")],
            *[("chunk", None), ("done", None)],
        ]


async def test_a_task_shows_what_it_waits_for(caller, agent):
    call = await caller.call(agent, interactive=True)
    message = await agent.expect("message")
    await agent.ask(message)
    await agent.acknowledged(message, 1)
    task = await caller.task(agent, call)
    assert (task["status"], task["state"]) == ("running", "input_required")
    assert task["questions"] == await caller.questions() != []


async def test_a_caller_that_is_not_interactive_meets_no_question(scene, nodes, caller, agent):
    streams = [await caller.stream(agent, resumable=True)]
    streams.append(await caller.chat(agent, resumable=True))
    for _ in streams:
        message = await agent.expect("message")
        assert "interactive" not in message
    for stream in streams:
        message = {**message, "request_id": stream.headers["X-Call-Id"]}
        await agent.ask(message)
        answer = await agent.expect("answer")
        assert (answer["answer"], answer["by"]) == (None, None)
        await agent.chunk(message, "went on")
        await agent.done(message)
    assert await streams[0].rest() == [
        {"type": "chunk", "delta": "went on", "id": 2},
        {"type": "done", "id": 3},
    ]
    assert [each["type"] for each in await streams[1].rest()] == [
        *("start", "text-start", "text-delta", "text-end", "finish")
    ]
    assert await caller.questions() == []


async def test_chat_gets_questions_as_data_parts(caller, agent):
    stream = await caller.chat(agent, interactive=True)
    message = await agent.expect("message")
    await agent.ask(message)
    await stream.next()
    question = await stream.next()
    assert (question["type"], question["data"]["prompt"]) == ("data-question", "Which one?")
    await caller.answer(agent, message, "this")
    answered = await stream.next()
    assert (answered["type"], answered["data"]["answer"]) == ("data-answered", "this")


async def test_only_the_owner_in_person_answers_a_question_to_the_owner(
    scene, hub, owner, stranger
):
    agent = await owner.publish()
    call = await stranger.call(agent, "a private task")
    message = await agent.expect("message")
    await agent.ask(message, kind="approval", to="owner", prompt="Deploy?", detail="make deploy")
    (question,) = await until(owner.questions)
    assert (question["prompt"], question["detail"]) == ("Deploy?", "make deploy")
    assert "private" not in str(question)
    assert "questions" not in await stranger.task(agent, call)

    own_key = await owner.key_for(agent)
    for person in (stranger, own_key):
        assert await person.questions() == []
        await person.answer(agent, call, "allow", status=404)
    await owner.answer(agent, call, "allow", status=404, headers={"X-Caller-Agent-Id": agent.id})
    await owner.answer(agent, call, "deny", reason="not today")
    answer = await agent.expect("answer")
    assert (answer["answer"], answer["reason"], answer["by"]) == ("deny", "not today", owner.login)


async def test_the_owner_cannot_see_or_answer_a_question_to_the_caller(owner, stranger):
    agent = await owner.publish()
    _, message = await asked(stranger, agent)
    query = f"agent_id={agent.id}&request_id={message['request_id']}"
    assert await owner.questions() == await owner.questions(query) == []
    await asked(stranger, agent)
    assert [len(await stranger.questions(each)) for each in ("", query)] == [2, 1]
    await owner.answer(agent, message, "mine", status=404)


async def test_a_key_that_acts_as_an_agent_answers_only_for_that_agents_calls(owner):
    agent, helper = await owner.connect(), await owner.create()
    as_helper = {"X-Caller-Agent-Id": helper.id}
    _, own = await asked(owner, agent)
    await owner.call(agent, headers=as_helper, interactive=True)
    delegated = await agent.expect("message")
    await agent.ask(delegated)
    await agent.acknowledged(delegated, 1)

    listed = await owner.json("GET", "/api/questions", headers=as_helper)
    assert [each["request_id"] for each in listed["questions"]] == [delegated["request_id"]]
    await owner.answer(agent, own, "yes", status=404, headers=as_helper)
    await owner.answer(agent, delegated, "yes", headers=as_helper)


async def test_fifty_racing_answers_have_one_winner(scene, nodes, caller, agent):
    _, message = await asked(caller, agent)
    path = f"/api/agents/{agent.id}/calls/{message['request_id']}/answer"
    bodies = [{"question_id": "q", "answer": str(number)} for number in range(50)]
    responses = await asyncio.gather(
        *(scene.request(nodes[n % 2], "POST", path, b, caller.bearer) for n, b in enumerate(bodies))
    )
    statuses = [response.status for response in responses]
    assert Counter(statuses) == {200: 1, 409: 49}
    winner = str(statuses.index(200))
    assert (await agent.expect("answer"))["answer"] == winner
    await caller.answer(agent, message, winner)
    assert await agent.has_nothing_waiting()


async def test_bad_answers_name_their_cause(caller, agent):
    stream, message = await asked(caller, agent, kind="approval")
    assert (
        "`allow` or `deny`" in (await caller.answer(agent, message, "yes", status=400))["message"]
    )
    assert "no such question" in (await caller.answer(agent, message, "allow", "x", 404))["message"]
    await agent.done(message)
    await stream.rest()
    assert "ended" in (await caller.answer(agent, message, "allow", status=409))["message"]
    assert await caller.questions() == []


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({}, "question_id 'q'"),
        ({"question_id": "r", "detail": "x" * 70_000}, "larger than 65536 bytes"),
        ({"question_id": "r", "kind": "riddle"}, "kind"),
        ({"question_id": "r", "timeout": 0}, "timeout"),
    ],
)
async def test_a_bad_question_fails_only_its_call(caller, agent, fields, cause):
    other, other_message = await asked(caller, agent)
    stream, message = await asked(caller, agent)
    await agent.ask(message, **fields)
    failure = await stream.failure()
    assert (failure["code"], cause in failure["message"]) == ("invalid_message", True)
    await agent.done(other_message)
    assert await other.text() == ""


async def test_half_a_character_in_a_question_or_an_answer_is_replaced(scene, nodes, caller, agent):
    detail = {"cut": "\ud83d", "large": 2**70}
    _, message = await asked(caller, agent, prompt="cut \ud83d", detail=detail)
    (question,) = await caller.questions()
    assert (question["prompt"], question["detail"]) == ("cut \ufffd", {**detail, "cut": "\ufffd"})
    path = f"/api/agents/{agent.id}/calls/{message['request_id']}/answer"
    await caller.json("POST", path, rb'{"question_id": "q", "answer": "so \ud83d"}')
    assert (await agent.expect("answer"))["answer"] == "so \ufffd"


async def test_a_question_that_nobody_answers_gets_null(caller, agent):
    stream, message = await asked(caller, agent, timeout=0.1)
    assert await stream.next() == {
        "type": "answered",
        "question_id": "q",
        "answer": None,
        "by": None,
    }
    assert (await agent.expect("answer"))["answer"] is None
    assert "in time" in (await caller.answer(agent, message, "late", status=409))["message"]


async def test_a_question_survives_a_cut_of_both_sockets(scene, nodes, caller, agent):
    stream, message = await asked(caller, agent)
    await stream.hang_up()
    agent.cut()
    await caller.answer(agent, message, "while away")

    resumed = await scene.events(nodes[1], agent, message, after=1, headers=caller.bearer)
    assert (await resumed.next())["answer"] == "while away"
    again = await scene.reconnect(nodes[0], agent, message)
    assert again.registered["resume"] == {message["request_id"]: 1}
    assert (await again.expect("answer"))["answer"] == "while away"
    await again.ask(message, seq=1)  # A repeat of a frame is not a duplicate question.
    await again.done(message)
    assert await resumed.rest() == [{"type": "done", "id": 2}]


async def test_timeouts_pause_only_while_a_question_is_open(scene, impatient_hub):
    caller = Person(scene, impatient_hub)
    agent = await caller.connect()
    stream, message = await asked(caller, agent)
    await stream.hang_up()
    for _ in "12":  # Each of these waits for longer than any timeout.
        silent, _ = await scene.call(impatient_hub, await scene.agent(impatient_hub))
        assert (await silent.failure())["code"] == "timeout"

    resumed = await scene.events(impatient_hub, agent, message, after=1, headers=caller.bearer)
    await caller.answer(agent, message, "at last")
    assert (await agent.expect("answer"))["answer"] == "at last"
    assert [each.get("code") for each in await resumed.rest()] == [None, "timeout"]


@pytest.mark.system
async def test_a_question_survives_a_restart_and_is_answered_on_another_node(
    scene, store, start_hub
):
    first, second = [start_hub(redis_url=store.url, call_silence=1, call_stall=1) for _ in "12"]
    caller = Person(scene, first)
    agent = await caller.connect()
    _, message = await asked(caller, agent)
    for service in (first, second, store):
        service.kill()
    for service in (store, first, second):
        service.start()

    again = await scene.reconnect(first, agent, message)
    silent, _ = await scene.call(first, await scene.agent(first))
    assert (await silent.failure())["code"] == "timeout"
    (question,) = await caller.at(second).questions()
    await caller.at(second).answer(agent, question, "yes")
    assert (await again.expect("answer"))["answer"] == "yes"
    await again.done(message, seq=2)
    resumed = await scene.events(second, agent, message, after=1, headers=caller.bearer)
    assert [each["type"] for each in await resumed.rest()] == ["answered", "done"]
