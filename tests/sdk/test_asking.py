"""An agent's questions. The caller's side is plain HTTP here."""

import asyncio
import uuid

import pytest

from roost import Agent, Approval, Request
from roost.asking import MAX_QUESTION_BYTES, MAX_QUESTIONS_PER_CALL
from tests.support.old_hub import OldHub
from tests.support.people import Person
from tests.support.scene import until
from tests.support.served import Served
from tests.support.servers import Wiretap
from tests.support.wire import PATIENCE


@pytest.fixture
async def served(scene, hub, owner):
    return await Served.create(scene, hub, owner)


async def test_a_question_comes_between_its_chunks_and_is_answered(served):
    async def handler(request):
        yield f"interactive={request.interactive} "
        colour = await request.ask("Which colour?", options=["red", "blue"], detail={"n": (1, 2)})
        yield colour

    await served.start(handler)
    call = await served.call(interactive=True)
    (question,) = await served.questions()
    assert question["prompt"] == "Which colour?"
    assert (question["options"], question["detail"]) == (["red", "blue"], {"n": [1, 2]})
    await served.answer(question, "绿色")
    assert await served.result(call) == "interactive=True 绿色"
    kinds = [event["type"] for event in await served.events(call)]
    assert kinds == ["chunk", "question", "answered", "chunk", "done"]


@pytest.mark.parametrize("interactive", [False, True])
async def test_no_answer_gives_the_default_and_denies(served, interactive):
    async def handler(request):
        yield await request.ask("Which?", timeout=0.1, default="the default")
        assert await request.ask("Which?", timeout=0.1) is None
        assert await request.approve("May I?", timeout=0.1) == Approval(False)

    await served.start(handler)
    assert await served.result(await served.call(interactive=interactive)) == "the default"


async def test_an_empty_answer_is_not_the_default(served):
    async def handler(request):
        yield repr(await request.ask("Anything else?", default="nobody"))

    await served.start(handler)
    call = await served.call(interactive=True)
    await served.answer((await served.questions())[0], "")
    assert await served.result(call) == "''"


@pytest.mark.parametrize("answer", ["allow", "deny"])
async def test_the_owner_decides_on_an_approval(served, owner, answer):
    async def handler(request):
        approval = await request.approve("Deploy?")
        yield f"{bool(approval)} {approval.by} {approval.reason}"

    await served.start(handler)
    call = await served.call()
    (question,) = await served.questions()
    assert (question["kind"], question["to"]) == ("approval", "owner")
    await served.answer(question, answer, reason="it is Friday")
    assert await served.result(call) == f"{answer == 'allow'} {owner.login} it is Friday"


async def test_questions_may_be_open_together_and_answered_in_any_order(served):
    async def handler(request):
        yield " ".join(await asyncio.gather(*map(request.ask, "abc")))

    await served.start(handler)
    call = await served.call(interactive=True)
    for question in reversed(await served.questions(3)):
        await served.answer(question, question["prompt"].upper())
    assert await served.result(call) == "A B C"


async def test_cancelling_the_call_cancels_every_wait(served):
    waits = []

    async def handler(request):
        waits.extend([asyncio.current_task(), asyncio.create_task(request.ask("In a task?"))])
        try:
            yield await request.ask("In the handler?")
        finally:
            waits.append(await request.approve("After the end?"))

    await served.start(handler)
    call = await served.call(interactive=True)
    await served.questions(2)
    await served.cancel(call)
    await until(lambda: waits[0].cancelled() and waits[1].cancelled())
    assert waits[2] == Approval(False)


def nested(depth):
    return [nested(depth - 1)] if depth else []


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"prompt": ""}, "prompt"),
        ({"prompt": 7}, "prompt"),
        ({"prompt": "字" * (MAX_QUESTION_BYTES // 3)}, "may have 65,536"),
        ({"options": "yes"}, "options"),
        ({"options": [1]}, "options"),
        ({"options": ["a"] * 101}, "options"),
        ({"timeout": 0}, "timeout"),
        ({"timeout": 8 * 86_400}, "timeout"),
        ({"to": "anybody"}, "anybody"),
        ({"detail": b"bytes"}, "bytes is not JSON"),
        ({"detail": float("nan")}, "not JSON"),
        ({"detail": 2**70}, "int"),
        ({"detail": nested(64)}, "nested"),
        ({"detail": "x" * MAX_QUESTION_BYTES}, "may have 65,536"),
    ],
    ids=lambda each: each if isinstance(each, str) else next(iter(each)),
)
async def test_a_bad_question_raises_even_where_nobody_would_be_asked(arguments, cause):
    request = Request(content="", request_id="request", session_id="session")
    with pytest.raises(ValueError, match=cause):
        await request.ask(**{"prompt": "Which?", **arguments})


async def test_the_hub_takes_the_largest_question_that_the_sdk_allows(served):
    async def handler(request):
        for size in range(MAX_QUESTION_BYTES, 0, -1):
            try:
                yield await request.ask("x" * size, detail=nested(62), timeout=60)
                return
            except ValueError:
                continue

    await served.start(handler)
    call = await served.call(interactive=True)
    (question,) = await served.questions()
    assert len(question["prompt"]) > MAX_QUESTION_BYTES - 400
    await served.answer(question, "read it")
    assert await served.result(call) == "read it"


async def test_half_a_character_is_replaced(served):
    async def handler(request):
        yield await request.ask("a\ud83d", options=["b\ud83d"], detail={"c\ud83d": "d\ud83d"})

    await served.start(handler)
    await served.call(interactive=True)
    (question,) = await served.questions()
    assert (question["prompt"], question["options"]) == ("a\ufffd", ["b\ufffd"])
    assert question["detail"] == {"c\ufffd": "d\ufffd"}


@pytest.mark.system
async def test_one_question_too_many_raises_and_the_call_goes_on(served):
    async def handler(request):
        asked = (request.ask("?", timeout=0.01) for _ in range(MAX_QUESTIONS_PER_CALL + 1))
        yield from_errors(await asyncio.gather(*asked, return_exceptions=True))

    def from_errors(outcomes):
        return " | ".join(repr(each) for each in outcomes if each is not None)

    await served.start(handler)
    result = await served.result(await served.call(interactive=True))
    assert result == "ValueError('A call may ask 1,000 questions')"


async def test_a_question_and_its_answer_survive_cut_sockets(served, hub):
    started, may_ask, asked = asyncio.Event(), asyncio.Event(), asyncio.Event()

    async def handler(request):
        started.set()
        await may_ask.wait()
        asked.set()
        yield await request.ask("Still there?")

    async with Wiretap(hub.port) as tap:
        agent = await served.start(handler, url=tap.url)
        call = await served.call(interactive=True)
        await until(started.is_set)
        tap.silence()  # The question is written to a socket that loses it.
        may_ask.set()
        await until(asked.is_set)
        tap.cut()
        (question,) = await served.questions()

        tap.refusing = True
        tap.cut()
        await until(lambda: not agent.is_online)
        await served.answer(question, "yes")
        tap.refusing = False
        assert await served.result(call) == "yes"
    assert [event["type"] for event in await served.events(call)].count("question") == 1


@pytest.mark.system
async def test_a_question_survives_a_killed_hub(scene, start_hub, store):
    runs = []

    async def handler(request):
        runs.append(request.request_id)
        yield "before "
        yield await request.ask("Still there?")

    hub = start_hub(redis_url=store.url)
    served = await Served.create(scene, hub, Person(scene, hub))
    await served.start(handler)
    call = await served.call(interactive=True)
    asked = await served.questions()
    hub.kill()
    await asyncio.to_thread(hub.start)
    assert await served.questions() == asked
    await served.answer(asked[0], "after")
    assert (await served.result(call), runs) == ("before after", [call])


async def test_a_hub_without_questions_is_sent_none(scene, caplog):
    async def handler(request):
        yield str(await request.approve("May I?"))

    async with OldHub() as hub:
        scene.spawn(Agent(handler, agent_id=str(uuid.uuid4()), url=hub.url, token="t").serve())
        await hub.send_call()
        frames = [await asyncio.wait_for(hub.frames.get(), PATIENCE) for _ in "12"]
    assert [(each["type"], each["seq"]) for each in frames] == [("chunk", 1), ("done", 2)]
    assert frames[0]["delta"] == str(Approval(False))
    assert "too old for questions" in caplog.text
