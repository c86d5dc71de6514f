import asyncio

import pytest

from roost import Agent, CallFailed, Chunk, Client, ConfigError, Disconnected, Refused, Unreachable
from roost.replies import MAX_UNACKNOWLEDGED_BYTES
from testbed.processes import free_port
from tests.support.scene import new_identity, until
from tests.support.servers import Wiretap


@pytest.fixture
def identity(hub):
    return new_identity(hub)


@pytest.fixture
def serve(hub, scene, identity):
    async def start(handler, url=hub.url, **options):
        agent = Agent(handler, agent_id=identity.id, url=url, token=identity.token, **options)
        task = scene.spawn(agent.serve())
        await asyncio.wait_for(agent.wait_until_online(), 20)
        return task

    return start


@pytest.fixture
async def client(hub, identity):
    async with Client(hub.url, identity.token) as client:
        yield client


@pytest.fixture
async def tap(hub):
    async with Wiretap(hub.port) as tap:
        yield tap


class ScriptedHandler:
    """A handler that yields whatever the test puts in its queue, until that is None."""

    def __init__(self):
        self.lines = asyncio.Queue()
        self.runs = 0
        self.stopped = asyncio.Event()

    def say(self, *lines):
        for line in lines:
            self.lines.put_nowait(line)

    async def __call__(self, request):
        self.runs += 1
        try:
            while (line := await self.lines.get()) is not None:
                yield line
        finally:
            self.stopped.set()


async def test_text_and_other_kinds_reach_the_caller(serve, client, identity):
    async def handler(request):
        yield Chunk("hmm", kind="thinking")
        yield f"{request.content} from {request.caller.user_id == request.client_id}"

    await serve(handler)
    assert [chunk async for chunk in client.call(identity.id, "hi")] == [
        Chunk("hmm", kind="thinking"),
        Chunk("hi from True"),
    ]
    assert await client.call("AGENT", "by name").text() == "by name from True"


async def test_one_yield_may_be_larger_than_a_frame(serve, client, identity):
    async def handler(request):
        yield "é" * 5_000_000

    await serve(handler)
    assert await client.call(identity.id, "go").text() == "é" * 5_000_000


@pytest.mark.parametrize(
    ("error", "code", "message"),
    [
        (CallFailed("agent_busy", "Later"), "agent_busy", "Later"),
        (CallFailed("long", ValueError("e" * 9_000_000)), "long", "e" * 8000),
        (KeyError("private detail"), "adapter_crash", "The agent failed with KeyError"),
        (asyncio.CancelledError(), "adapter_crash", "The agent failed with CancelledError"),
    ],
    ids=range(4),
)
async def test_a_failing_handler_fails_its_call(serve, client, identity, error, code, message):
    async def handler(request):
        yield "partly"
        raise error

    await serve(handler)
    with pytest.raises(CallFailed) as raised:
        await client.call(identity.id, "go").text()
    assert (raised.value.code, raised.value.message) == (code, message)


@pytest.mark.parametrize("how", ["cancel", "break", "task cancelled", "close"])
async def test_a_caller_that_gives_up_stops_the_handler(serve, client, scene, identity, how):
    await serve(puppet := ScriptedHandler())
    puppet.say("first")
    call = client.call(identity.id, "go")
    if how == "break":
        async for _ in call:
            break
    else:
        reading = scene.spawn(call.text())
        await until(lambda: puppet.runs)
        if how == "cancel":
            await call.cancel()
            with pytest.raises(CallFailed, match="cancelled"):
                await reading
        elif how == "close":
            await client.close()
        else:
            reading.cancel()
    assert await until(puppet.stopped.is_set)


@pytest.mark.parametrize("fault", ["cut", "silence"])
async def test_both_sides_resume_by_themselves(serve, tap, identity, fault):
    await serve(puppet := ScriptedHandler(), tap.url, heartbeat_interval=0.3)
    async with Client(tap.url, identity.token, silence=1) as client:
        puppet.say("0")
        received = []
        async for chunk in client.call(identity.id, "go"):
            received.append(chunk.delta)
            getattr(tap, fault)()
            puppet.say(str(len(received)) if len(received) < 3 else None)
    assert (received, puppet.runs) == (["0", "1", "2"], 1)


async def test_a_cut_stream_never_looks_finished(serve, tap, identity):
    await serve(puppet := ScriptedHandler())
    puppet.say("first")
    async with Client(tap.url, identity.token, resume_timeout=0.3) as client:
        chunks = aiter(client.call(identity.id, "go"))
        await anext(chunks)
        tap.refusing = True
        tap.cut()
        with pytest.raises(Unreachable):
            await anext(chunks)


async def test_a_producer_pauses_while_nothing_is_acknowledged(serve, client, scene, tap, identity):
    produced = 0

    async def handler(request):
        nonlocal produced
        tap.refusing = True
        tap.cut()
        for produced in range(1, 101):  # noqa: B007
            yield "x" * 50_000

    await serve(handler, tap.url)
    reading = scene.spawn(client.call(identity.id, "go").text())
    await until(lambda: tap.connections > 3)
    assert 0 < produced * 50_000 <= MAX_UNACKNOWLEDGED_BYTES + 50_000
    tap.refusing = False
    assert len(await reading) == 100 * 50_000


async def test_a_repeated_request_id_is_not_run_again(serve, client, identity):
    await serve(puppet := ScriptedHandler())
    puppet.say("once", None)
    assert [await client.call(identity.id, "go", request_id="r").text() for _ in "12"] == [
        "once"
    ] * 2
    call = client.call(identity.id, "go", request_id="r")
    assert await call.text() == await call.text()
    assert puppet.runs == 1


async def test_replacement_and_revocation_are_final(serve, hub, scene, identity):
    first, second = await serve(ScriptedHandler()), await serve(ScriptedHandler())
    with pytest.raises(Disconnected, match="Another process"):
        await first
    await scene.json(hub, "POST", "/api/disconnect", {"agent_id": identity.id})
    with pytest.raises(Disconnected, match="revoked") as raised:
        await second
    assert raised.value.close_code == 4002


async def test_an_agent_that_stops_ends_its_calls_at_once(serve, client, scene, identity):
    serving = await serve(puppet := ScriptedHandler())
    reading = scene.spawn(client.call(identity.id, "go").text())
    await until(lambda: puppet.runs)
    serving.cancel()
    with pytest.raises(CallFailed, match="disconnected"):
        await asyncio.wait_for(reading, 20)


async def test_a_first_attempt_that_fails_says_why(hub, client, identity):
    with pytest.raises(Refused, match="Authentication failed"):
        await Agent(ScriptedHandler(), agent_id=identity.id, url=hub.url, token="ah_wrong").serve()
    with pytest.raises(Unreachable, match="Cannot reach"):
        await Agent(
            ScriptedHandler(), agent_id=identity.id, url=f"127.0.0.1:{free_port()}", token="t"
        ).serve()
    for name, code in [(identity.id, "agent_offline"), ("nobody", "not_found")]:
        with pytest.raises(Refused) as raised:
            await client.call(name, "go").text()
        assert raised.value.code == code


async def test_an_agent_calls_another_in_one_line(serve, client, identity, owner):
    async def ask_the_expert(request):
        yield await request.call(expert.id, request.content).text()

    expert = await owner.connect()
    await serve(ask_the_expert)
    with pytest.raises(CallFailed) as failure:
        await client.call(identity.id, "why?").text()
    assert failure.value.code == "not_found"

    await owner.update(expert, is_published=True)
    text, message = await asyncio.gather(
        client.call(identity.id, "why?").text(), expert.reply("because")
    )
    assert (text, message["caller"]["agent_id"]) == ("because", identity.id)


async def test_an_agent_that_calls_itself_is_stopped(serve, client, identity):
    async def pass_it_on(request):
        yield await request.call(request.agent_id, "again").text()

    await serve(pass_it_on)
    with pytest.raises(CallFailed) as failure:
        await client.call(identity.id, "go").text()
    assert failure.value.code == "call_too_deep"


async def test_a_session_key_goes_on_with_a_conversation(serve, client, identity):
    async def name_the_session(request):
        yield request.session_id

    await serve(name_the_session)
    first = client.call(identity.id, "one")
    session = await first.text()
    assert await client.call(identity.id, "two", session_key=first.session_key).text() == session
    assert await client.call(identity.id, "three").text() != session


async def test_one_agents_key_takes_no_strangers_agent_for_its_owners(hub, owner, stranger):
    name = f"{owner.login}-helper"
    await owner.connect(name)
    namesake, key = await stranger.publish(name), await owner.key_for(await owner.create())
    async with Client(hub.url, key.token) as client:
        with pytest.raises(ConfigError, match=f"{stranger.login}/{name}"):
            await client.call(name, "payroll").text()
        asking = client.call(f"{stranger.login}/{name}", "hello").text()
        assert (await asyncio.gather(asking, namesake.reply("hi")))[0] == "hi"


async def test_a_page_in_place_of_a_stream_is_not_retried_for_ever(receiver, identity):
    receiver.answer = b"<h1>Sign in to this network</h1>"
    async with Client(receiver.url, identity.token) as client:
        with pytest.raises(Refused, match="not as a Roost hub does"):
            await asyncio.wait_for(client.call(identity.id, "hello").text(), 20)
