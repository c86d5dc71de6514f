"""The caller's side of questions."""

import asyncio
import threading

import pytest

from roost import AnsweredEvent, CallFailed, Client, ConfigError, QuestionEvent, Refused
from tests.support.asking import Served
from tests.support.people import Person
from tests.support.scene import until
from tests.support.servers import Wiretap

WAYS = ["streamed", "async", "wait"]


@pytest.fixture
async def agent(owner):
    return await owner.publish()


@pytest.fixture
async def client(hub, stranger):
    async with Client(hub.url, stranger.token) as client:
        yield client


@pytest.fixture
async def owners_client(hub, owner):
    async with Client(hub.url, owner.token) as client:
        yield client


class Undecided:
    """An `on_question` that answers only when it is told what to say."""

    def __init__(self):
        self.asked, self.cancelled = [], []
        self.answers = asyncio.Queue()

    async def on_question(self, question):
        self.asked.append(question.question_id)
        try:
            return await self.answers.get()
        except asyncio.CancelledError:
            self.cancelled.append(question.question_id)
            raise


async def reply_text(client, agent, way, on_question):
    if way == "streamed":
        return await client.call(agent.id, "go", on_question=on_question).text()
    call = await client.start(agent.id, "go", on_question=on_question)
    return await call.text() if way == "async" else (await call.wait()).result


async def collect(call, into):
    async for event in call.events():
        into.append(event)


@pytest.mark.parametrize("way", WAYS)
async def test_on_question_answers_questions_and_approvals(scene, client, stranger, agent, way):
    asked = []

    async def on_question(question):
        asked.append((question.prompt, question.options, question.detail))
        return question.options[1] if question.kind == "input" else question.detail["safe"]

    reply = scene.spawn(reply_text(client, agent, way, on_question))
    served = await Served.by(agent)
    assert served.message["interactive"]
    await served.ask("colour", "哪个?", options=["红", "蓝"])
    answer = await served.answer_frame("colour")
    assert (answer["answer"], answer["by"]) == ("蓝", stranger.login)
    for safe, expected in [(True, "allow"), (False, "deny")]:
        await served.ask(expected, "Run?", "approval", detail={"safe": safe})
        assert await served.answer_to(expected) == expected
    await served.finish()
    assert await reply == "finished"
    assert [prompt for prompt, *_ in asked] == ["哪个?", "Run?", "Run?"]


async def test_a_call_without_on_question_is_not_interactive(client, agent):
    await client.start(agent.id, "go")
    served = await Served.by(agent)
    await served.ask("q")
    assert await served.answer_to("q") is None


async def test_the_stream_is_read_while_a_plain_function_blocks(scene, client, agent):
    entered, release, events = threading.Event(), threading.Event(), []

    def on_question(question):
        entered.set()
        return "late" if release.wait(20) else None

    reading = scene.spawn(collect(client.call(agent.id, "go", on_question=on_question), events))
    served = await Served.by(agent)
    await served.ask("q")
    await until(entered.is_set)
    await served.say("meanwhile")
    await until(lambda: getattr(events[-1], "delta", None) == "meanwhile")
    release.set()
    assert await served.answer_to("q") == "late"
    await served.finish()
    await reading


@pytest.mark.parametrize("way", WAYS)
async def test_on_question_is_cancelled_when_its_question_closes(scene, client, agent, way):
    person = Undecided()
    reply = scene.spawn(reply_text(client, agent, way, person.on_question))
    served = await Served.by(agent)
    await served.ask("first")
    await served.ask("second")
    await until(lambda: len(person.asked) == 2)
    await client.answer(agent.id, served.id, "first", "from elsewhere")
    await until(lambda: person.cancelled == ["first"])
    await served.finish()
    assert await reply == "finished"
    assert person.cancelled == ["first", "second"]


@pytest.mark.parametrize("way", WAYS)
async def test_an_exception_in_on_question_reaches_the_caller(scene, client, agent, way):
    reply = scene.spawn(reply_text(client, agent, way, lambda question: 1 / 0))
    served = await Served.by(agent)
    await served.ask("q")
    with pytest.raises(ZeroDivisionError):
        await reply
    if way == "streamed":
        await served.cancelled()
    else:
        assert (await client.attach(agent.id, served.id).status()).state == "input_required"


@pytest.mark.parametrize(
    ("kind", "answer", "error", "cause"),
    [
        ("input", True, ConfigError, "asks for text"),
        ("input", 3, ConfigError, "not 3"),
        ("approval", "maybe", Refused, "allow"),
    ],
)
async def test_a_bad_answer_names_its_cause(scene, client, agent, kind, answer, error, cause):
    reply = scene.spawn(reply_text(client, agent, "streamed", lambda question: answer))
    served = await Served.by(agent)
    await served.ask("q", kind=kind)
    with pytest.raises(error, match=cause):
        await reply
    await served.cancelled()


@pytest.mark.parametrize("read", ["text", "wait"])
async def test_attaching_asks_only_the_callers_open_questions(
    scene, client, owners_client, agent, read
):
    call = await client.start(agent.id, "go", interactive=True)
    served = await Served.by(agent)
    await served.ask("closed", detail="x" * 60_000)
    await served.ask("owners", kind="approval", to="owner")
    await served.ask("open")

    async def all_are_open():
        return len(await call.questions()) == 3

    await until(all_are_open)
    await call.answer("closed", "y" * 30_000)
    asked = []

    async def on_question(question):
        asked.append(question.question_id)
        return "answer"

    attached = client.attach(agent.id, call.request_id, on_question=on_question)
    reply = scene.spawn(getattr(attached, read)())
    assert await served.answer_to("open") == "answer"
    await owners_client.answer(agent.id, served.id, "owners", False, reason="Not today")
    assert (await served.answer_frame("owners"))["reason"] == "Not today"
    await served.finish()
    await reply
    assert asked == ["open"]


async def test_none_leaves_a_question_to_somebody_else(scene, client, agent):
    asked = []
    call = await client.start(agent.id, "go", on_question=asked.append)
    readers = asyncio.gather(scene.spawn(call.text()), scene.spawn(call.wait()))
    served = await Served.by(agent)
    await served.ask("q")
    await until(lambda: asked)
    assert await client.questions() == asked
    await call.answer("q", "later")
    assert await served.answer_to("q") == "later"
    await served.finish()
    await readers
    assert len(asked) == 1


async def test_losing_a_race_is_an_error_only_for_an_explicit_answer(scene, client, agent):
    """The loop's body holds up the stream, so `on_question` is not cancelled in time."""
    person = Undecided()
    call = await client.start(agent.id, "go", on_question=person.on_question)
    served = await Served.by(agent)
    await served.ask("q")
    async for event in call.events():
        if isinstance(event, QuestionEvent):
            await until(lambda: person.asked)
            await call.answer("q", "first")
            await call.answer("q", "first")
            before = asyncio.all_tasks()
            person.answers.put_nowait("second")
            await until(lambda before=before: any(task.done() for task in before))
            with pytest.raises(Refused) as refusal:
                await call.answer("q", "third")
            assert refusal.value.code == "conflict"
            await served.finish()
    assert (await served.answer_to("q"), person.cancelled) == ("first", [])


async def test_only_the_addressee_sees_and_answers_a_question(
    scene, hub, client, owners_client, agent
):
    call = await client.start(agent.id, "go", interactive=True)
    served = await Served.by(agent)
    await served.ask("callers")
    await served.ask("owners", kind="approval", to="owner")
    assert [each.question_id for each in await until(owners_client.questions)] == ["owners"]
    assert [each.question_id for each in await client.questions()] == ["callers"]
    async with (
        Client(hub.url, Person(scene, hub).token) as other,
        Client(hub.url, agent.identity.token, as_agent=agent.id) as as_agent,
    ):
        assert await other.questions() == await as_agent.questions() == []
        for who, question_id in [
            *((other, "callers"), (owners_client, "callers")),
            *((other, "owners"), (client, "owners"), (as_agent, "owners")),
        ]:
            with pytest.raises(Refused) as refusal:
                await who.answer(agent.id, call.request_id, question_id, "allow")
            assert refusal.value.code == "not_found"
    assert len(await call.questions()) == 2


async def test_questions_with_one_id_are_told_apart_by_their_call(client, owner, agent):
    other, calls = await owner.publish("other"), []
    for callee in (agent, agent, other):
        await client.start(callee.id, "go", interactive=True)
        calls.append(await Served.by(callee))
        await calls[-1].ask("q")
        await callee.acknowledged(calls[-1].message, 1)
    for narrowed_to, expected in [
        ((), calls),
        ((f"{owner.login}/agent",), calls[:2]),
        ((agent.id, calls[1].id), calls[1:2]),
    ]:
        listed = await client.questions(*narrowed_to)
        assert [each.request_id for each in listed] == [each.id for each in expected]


async def test_an_agents_program_answers_the_questions_of_its_own_call(scene, hub, owner, agent):
    caller = await owner.create("caller")
    key = await owner.key_for(caller)
    for options in ({"token": owner.token, "as_agent": caller.id}, {"token": key.token}):
        async with Client(hub.url, **options) as client:
            reply = scene.spawn(reply_text(client, agent, "streamed", lambda question: "mine"))
            served = await Served.by(agent)
            await served.ask("q")
            assert (await served.answer_frame("q"))["by"] == f"agent-{caller.id}"
            await served.finish()
            assert await reply == "finished"


@pytest.mark.parametrize("streamed", [True, False])
async def test_questions_survive_cut_connections(scene, hub, stranger, client, agent, streamed):
    person, events = Undecided(), []
    async with Wiretap(hub.port) as tap, Client(tap.url, stranger.token) as far:
        make = far.call if streamed else far.start
        call = make(agent.id, "go", on_question=person.on_question)
        reading = scene.spawn(collect(call if streamed else await call, events))
        served = await Served.by(agent)
        await served.ask("first")
        await until(lambda: person.asked)

        tap.refusing, before = True, tap.connections
        tap.cut()
        person.answers.put_nowait("through the cut")
        await until(lambda: tap.connections >= before + 4)
        await served.ask("missed")

        async def both_are_open():
            return len(await client.attach(agent.id, served.id).questions()) == 2

        await until(both_are_open)
        await client.answer(agent.id, served.id, "missed", "elsewhere")
        tap.refusing = False
        assert await served.answer_to("first") == "through the cut"
        await until(lambda: sum(isinstance(each, AnsweredEvent) for each in events) == 2)
        tap.cut()
        await served.finish()
        await reading
    assert person.asked == ["first"]
    for kind in (QuestionEvent, AnsweredEvent):
        ids = [event.question_id for event in events if isinstance(event, kind)]
        assert sorted(ids) == ["first", "missed"]


async def test_cancelling_a_call_ends_its_question(scene, client, agent):
    person = Undecided()
    call = client.call(agent.id, "go", on_question=person.on_question)
    reply = scene.spawn(call.text())
    await (await Served.by(agent)).ask("q")
    await until(lambda: person.asked)
    await call.cancel()
    with pytest.raises(CallFailed):
        await reply
    assert (person.cancelled, await client.questions()) == (["q"], [])


@pytest.mark.system
async def test_an_answer_given_while_the_hub_is_down_arrives(scene, start_hub):
    hub, person = start_hub(), Undecided()
    owner = Person(scene, hub)
    agent = await owner.connect()
    async with Client(hub.url, owner.token) as client:
        reply = scene.spawn(reply_text(client, agent, "streamed", person.on_question))
        served = await Served.by(agent)
        await served.ask("q")
        await until(lambda: person.asked)
        await asyncio.to_thread(hub.kill)
        person.answers.put_nowait("patient")
        await asyncio.to_thread(hub.start)
        served.agent = await scene.reconnect(hub, agent, served.message)
        assert await served.answer_to("q") == "patient"
        await served.agent.done(served.message, seq=2)
        assert (await reply, person.asked) == ("", ["q"])
