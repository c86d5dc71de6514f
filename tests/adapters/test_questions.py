"""An adapter's questions, through the connector and a real hub."""

import asyncio

import pytest

from roost.config import QueueLimits, editing_config
from roost_adapters import Adapter, AdapterOptions, Session, local_queue
from roost_adapters.connector import Connector
from roost_adapters.local_queue import LocalQueue
from roost_adapters.queue_state import Load, read_loads
from tests.support.scene import until
from tests.support.served import Served

KEY = "sk-" + "a1" * 20
PASSWORD = 'correct"horse battery'


class ScriptedAdapter(Adapter):
    """Answers each request with `script`, which is written like a handler."""

    def __init__(self, project, script):
        super().__init__(AdapterOptions(project=project, state=project))
        self.script = script

    def secrets(self):
        return [PASSWORD]

    async def create_session(self, session_id):
        return ScriptedSession(self.script)


class ScriptedSession(Session):
    def __init__(self, script):
        self.script = script

    async def send(self, request):
        self.request = request

    def events(self):
        return self.script(self.request)


@pytest.fixture
async def served(scene, hub, owner):
    return await Served.create(scene, hub, owner)


@pytest.fixture
async def connect(served, machine):
    """Serves a script behind a local queue that has one slot."""
    with editing_config() as config:
        config.runtime = QueueLimits(max_active_requests=1, queue_max_length=1)
    async with LocalQueue("agent") as queue:

        async def connect(script, **options):
            adapter = ScriptedAdapter(machine.project, script)
            await served.start(Connector(adapter, slot=queue.slot, **options).reply)

        yield connect


async def load_becomes(active, waiting):
    await until(lambda: read_loads()["agent"] == Load(active, waiting))


async def test_a_question_is_redacted_and_the_chosen_option_comes_back_whole(connect, served):
    async def script(request):
        detail = {KEY: [PASSWORD, 7, None], "aws_secret_access_key": "b" * 40}
        answer = await request.ask(f"Use {KEY}?", options=[f"use {KEY}", "no"], detail=detail)
        yield str(answer == f"use {KEY}")

    await connect(script)
    call = await served.call(interactive=True)
    (question,) = await served.questions()
    assert question["prompt"] == "Use sk-[REDACTED]?"
    assert question["options"] == ["use sk-[REDACTED]", "no"]
    assert question["detail"] == {
        "sk-[REDACTED]": ["corr[REDACTED]", 7, None],
        "aws_secret_access_key": "[REDACTED]",
    }
    await served.answer(question, question["options"][0])
    assert await served.result(call) == "True"


@pytest.mark.parametrize("in_a_task", [False, True])
async def test_the_idle_timeout_pauses_for_a_question_and_then_runs_again(
    connect, served, in_a_task
):
    answers = []

    async def script(request):
        asking = request.approve("May I?", timeout=0.6)
        answers.append(await (asyncio.create_task(asking) if in_a_task else asking))
        await asyncio.Event().wait()
        yield "never"

    await connect(script, idle_timeout=0.2)
    status = await served.ended(await served.call())
    assert "--idle-timeout" in status["error_message"]
    assert [bool(each) for each in answers] == [False]


async def test_a_waiting_turn_lends_its_slot_and_gets_it_back_first(connect, served):
    order, may_finish = [], asyncio.Event()

    async def script(request):
        if request.content == "asks":
            await request.approve("May I?")
        order.append(request.content)
        await may_finish.wait()
        yield "done"

    await connect(script)
    calls = [await served.call("asks")]
    (question,) = await served.questions()
    await load_becomes(0, 0)
    calls.append(await served.call("runs"))
    await load_becomes(1, 0)
    calls.append(await served.call("fills the queue"))
    await load_becomes(1, 1)
    await served.answer(question, "allow")
    await load_becomes(1, 2)
    assert order == ["runs"]
    may_finish.set()
    assert [await served.result(call) for call in calls] == ["done"] * 3
    assert order == ["runs", "asks", "fills the queue"]
    await load_becomes(0, 0)


async def test_a_turn_that_stops_waiting_counts_as_active_again(connect, served):
    waits = []

    async def script(request):
        waits.append(asyncio.create_task(request.approve("May I?")))
        await asyncio.Event().wait()
        yield "never"

    await connect(script)
    await served.call()
    await served.questions()
    await load_becomes(0, 0)
    waits[0].cancel()
    await load_becomes(1, 0)


async def test_turns_past_the_limit_keep_their_slots_until_they_are_cancelled(
    connect, served, monkeypatch
):
    monkeypatch.setattr(local_queue, "MAX_RELEASED_SLOTS", 1)

    async def script(request):
        yield str(await request.approve("May I?"))

    await connect(script)
    calls = [await served.call(), await served.call()]
    await served.questions(2)
    waiting = await served.call()
    await load_becomes(1, 1)
    for call in calls:
        await served.cancel(call)
    await until(lambda: read_loads()["agent"].waiting == 0)
    assert [each["request_id"] for each in await served.questions()] == [waiting]
    await load_becomes(0, 0)
