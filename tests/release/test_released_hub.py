"""This SDK and this command, against a hub of release 0.1."""

import asyncio

import pytest

from roost import (
    Agent,
    CallFailed,
    Chunk,
    Client,
    ErrorEvent,
    Refused,
    Reset,
    Result,
    StartEvent,
    Usage,
)
from tests.support.people import Person
from tests.support.scene import new_identity, until
from tests.support.servers import Wiretap

pytestmark = pytest.mark.system


@pytest.fixture
def identity(released_hub):
    return new_identity(released_hub)


@pytest.fixture
async def tap(released_hub):
    async with Wiretap(released_hub.port) as tap:
        yield tap


@pytest.fixture
async def client(tap, identity):
    async with Client(tap.url, identity.token) as client:
        yield client


@pytest.fixture
def serve(scene, tap, identity):
    async def start(handler):
        agent = Agent(handler, agent_id=identity.id, url=tap.url, token=identity.token)
        scene.spawn(agent.serve())
        await asyncio.wait_for(agent.wait_until_online(), 20)

    return start


async def test_a_call_is_resumed_at_both_ends(serve, client, tap, identity):
    was_cut, runs = asyncio.Event(), []

    async def handler(request):
        runs.append(request.content)
        yield "before"
        await was_cut.wait()
        yield "after"

    await serve(handler)
    received = []
    async for chunk in client.call(identity.id, "go"):
        received.append(chunk.delta)
        if not was_cut.is_set():
            tap.cut()
            was_cut.set()
    assert (received, runs) == (["before", "after"], ["go"])


async def test_an_async_call_is_waited_for_and_attached_to(serve, client, identity):
    async def shout(request):
        yield request.content.upper()

    await serve(shout)
    call = await client.start(identity.id, "go")
    assert (await call.wait()).result == "GO"
    assert await client.attach(identity.id, call.request_id).text() == "GO"


async def test_the_result_stands_in_for_events_that_have_expired(scene, start_hub, release):
    hub = start_hub(roost=release.roost, log_retention=0.2)
    owner = Person(scene, hub)
    agent = await owner.connect()

    async def expired(message):
        return (await scene.events(hub, agent, message, after=0)).status == 410

    async with Wiretap(hub.port) as tap, Client(tap.url, owner.token) as client:
        call = await client.start(agent.id, "go")
        message = await agent.expect("message")
        await agent.chunk(message, "a")
        chunks = aiter(call)
        assert await anext(chunks) == Chunk("a")
        tap.cut()
        await agent.chunk(message, "b")
        await agent.chunk(message, "c")
        await agent.done(message)
        await until(lambda: expired(message))
        assert [chunk async for chunk in chunks] == [Chunk("bc")]
        assert await client.attach(agent.id, call.request_id).text() == "abc"

        call = await client.start(agent.id, "fail")
        message = await agent.expect("message")
        await agent.chunk(message, "a")
        await agent.answer("error", message, code="adapter_crash", message="Broken")
        await until(lambda: expired(message))
        events = client.attach(agent.id, call.request_id).events()
        assert await anext(events) == StartEvent(call.request_id)  # Its status has no key.
        assert await anext(events) == ErrorEvent("adapter_crash", "Broken")
        with pytest.raises(CallFailed, match="Broken"):
            await anext(events)


async def test_an_agent_that_asks_gets_no_answer_and_goes_on(serve, client, identity):
    async def handler(request):
        yield await request.ask("Which one?", default="the default")
        yield ", allowed" if await request.approve("May I?", to="owner") else ", denied"

    await serve(handler)
    assert await client.call(identity.id, "go").text() == "the default, denied"


@pytest.mark.parametrize("extra", [{"data": 0}, {"attach": b"x"}, {"end_user": "u"}])
async def test_what_the_hub_would_ignore_is_not_sent(client, identity, extra):
    with pytest.raises(Refused, match="too old for"):
        await client.call(identity.id, "go", **extra).text()
    with pytest.raises(Refused, match="too old for"):
        await client.start(identity.id, "go", **extra)


async def test_an_agent_is_told_what_the_hub_cannot_take(serve, client, identity, caplog):
    async def handler(request):
        yield "wrong"
        yield Reset()
        yield Usage(input_tokens=1)
        if request.content == "history":
            await request.history()
        yield {"text": Result("right"), "data": Result(data=1), "files": Result(files=[b"x"])}[
            request.content
        ]

    await serve(handler)
    text = await client.call(identity.id, "text").text()
    assert text == "wrong\n\n(The reply was restarted.)\n\nright"
    assert "too old to record usage" in caplog.text
    for part in ("history", "data", "files"):
        with pytest.raises(CallFailed, match=f"too old for .*{part}"):
            await client.call(identity.id, part).text()


def test_the_command_connects_and_calls(shell, released_hub):
    shell.sign_in(released_hub)
    connector = shell.connect("command", "--name", "shout", "--command", "tr a-z A-Z")
    ask = "call", "shout", "--task", "hello"
    assert shell.ok(*ask) == shell.ok(*ask, "--stream") == "HELLO\n"
    assert shell.ok("chat", "shout", "hello") == "HELLO\n"
    assert "too old for data" in shell.fails(*ask, "--data", "1")
    assert "too old for records" in shell.fails("calls", "list")
    assert "Stored" not in shell.ok("status")
    assert "shout" in shell.ok("stats")
    assert connector.stop() == 0
