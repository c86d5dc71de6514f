import asyncio
import contextlib

import pytest

from roost import CallFailed, Chunk, Client, DoneEvent, Refused, StartEvent
from tests.support.servers import Server, read_request


@pytest.fixture
async def agent(owner):
    return await owner.publish()


@pytest.fixture
async def client(hub, owner):
    async with Client(hub.url, owner.token) as client:
        yield client


async def test_a_started_call_gives_its_events_and_its_result(client, agent):
    call = await client.start(agent.id, "go")
    assert not (await call.status()).has_ended
    await agent.reply("a", "b")
    start = StartEvent(call.request_id, call.session_key)
    assert [event async for event in call.events()] == [start, Chunk("a"), Chunk("b"), DoneEvent()]
    assert (await call.wait()).result == "ab"


async def test_a_call_outlives_its_reader_and_its_client(hub, owner, client, agent):
    async with Client(hub.url, owner.token) as first:
        call = await first.start(agent.id, "go", request_id="job:1")
        message = await agent.expect("message")
        await agent.chunk(message, "a")
        async with contextlib.aclosing(aiter(call)) as chunks:
            await anext(chunks)
    await agent.chunk(message, "b")
    await agent.done(message)
    assert await client.attach("agent", "job:1").text() == "ab"


async def test_a_call_is_cancelled_by_its_id(client, agent):
    call = await client.start(agent.id, "go")
    await agent.expect("message")
    await client.attach("agent", call.request_id).cancel()
    await agent.expect("cancel")
    for read in (call.wait, call.text):
        with pytest.raises(CallFailed) as failure:
            await read()
        assert failure.value.code == "cancelled"


async def test_a_call_made_through_the_chat_route_gives_the_same_events(owner, client, agent):
    accepted = await owner.chat(agent, mode="async")
    await agent.reply("hi")
    assert await client.attach(agent.id, (await accepted.json())["call_id"]).text() == "hi"


@pytest.mark.parametrize("action", ["text", "status", "wait", "cancel"])
async def test_another_users_call_looks_like_an_unknown_one(hub, stranger, client, agent, action):
    call = await client.start(agent.id, "go")
    async with Client(hub.url, stranger.token) as other:
        for request_id in (call.request_id, "unknown"):
            with pytest.raises(Refused) as refusal:
                await getattr(other.attach(agent.id, request_id), action)()
            assert refusal.value.code == "not_found"
    await agent.reply("private")
    assert await call.text() == "private"


class NewerHub(Server):
    """Answers with a state and with events that this SDK does not know."""

    def __init__(self):
        self.states = ["paused", "paused", "completed"]

    async def _serve(self, reader, writer):
        with contextlib.closing(writer):
            if "/events" in str(await read_request(reader)):
                kind = "text/event-stream"
                events = ['"queued","place":1', '"chunk","delta":"a"', '"question"', '"done"']
                body = "".join(f'data: {{"type":{event}}}\n\n' for event in events)
            else:
                kind = "application/json"
                body = f'{{"request_id":"1","status":"{self.states.pop(0)}","place":1}}'
            head = f"HTTP/1.1 200 OK\r\nContent-Type: {kind}\r\nConnection: close\r\n\r\n"
            writer.write((head + body).encode())


async def test_unknown_events_and_states_are_passed_over():
    async with NewerHub() as hub, Client(hub.url, "token") as client, asyncio.timeout(20):
        call = client.attach("00000000-0000-4000-8000-000000000000", "1")
        assert [event async for event in call.events()] == [
            StartEvent("1"),
            Chunk("a"),
            DoneEvent(),
        ]
        assert (await call.wait()).status == "completed"
