"""Data, usage, resets, history and records, from an agent's handler to its caller."""

from datetime import UTC, datetime, timedelta

import pytest

from roost import CallFailed, Chunk, Client, ConfigError, Reset, Result, Usage
from roost_protocol.frames import MAX_DATA_BYTES
from tests.support.people import Person
from tests.support.served import Served

USAGE = Usage("m", 10, 5, 2, 0.25)


@pytest.fixture
async def served(scene, hub, owner):
    return await Served.create(scene, hub, owner)


@pytest.fixture
async def client(hub, owner):
    async with Client(hub.url, owner.token) as client:
        yield client


@pytest.mark.parametrize("data", [{"城市": [1, 2.5, None]}, 0, False, "", []])
async def test_data_and_usage_reach_the_caller(served, client, data):
    async def handler(request):
        yield Result(request.caller.end_user, request.data, usage=USAGE)

    await served.start(handler)
    streamed = client.call(served.identity.id, "go", data=data, end_user="u")
    assert (await streamed.text(), streamed.data, streamed.usage) == ("u", data, USAGE)
    started = await client.start(served.identity.id, "go", data=data, end_user="u")
    assert ((await started.wait()).result, started.data, started.usage) == ("u", data, USAGE)
    record = await client.record(served.identity.id, started.request_id)
    assert (record.message_data, record.data, record.usage) == (data, data, USAGE)


@pytest.mark.parametrize("failure", [CallFailed("mine", "no"), KeyError()])
async def test_a_failure_has_the_last_usage(served, client, failure):
    async def handler(request):
        yield Usage(input_tokens=1)
        yield USAGE
        raise failure

    await served.start(handler)
    streamed = client.call(served.identity.id, "go")
    started = await client.start(served.identity.id, "go")
    for ending in (streamed.text, started.wait):
        with pytest.raises(CallFailed):
            await ending()
    assert streamed.usage == started.usage == USAGE


async def test_a_reset_withdraws_the_text_since_the_last_tool(served, client):
    async def handler(request):
        for piece in ("kept ", Chunk("", "tool_start"), "wrong", Reset(), "right"):
            yield piece

    await served.start(handler)
    assert await client.call(served.identity.id, "go").text() == "kept right"
    started = await client.start(served.identity.id, "go")
    assert (await started.wait()).result == await started.text() == "kept right"


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Result(data={1, 2}), "set"),
        (lambda: Result(data=float("nan")), "JSON"),
        (lambda: Result(data=b"x"), "bytes"),
        (lambda: Result(data=2**70), "JSON"),
        (lambda: Result(data="x" * MAX_DATA_BYTES), "send it as a file"),
        (lambda: Result({"a": 1}), "pass data="),
        (lambda: Result(files=["no such file"]), "does not exist"),
        (lambda: Result(files=["."]), "not a plain file"),
        (lambda: Result(files=[1]), "path or bytes"),
        (lambda: Result(files=[b""] * 51), "50 files"),
        (lambda: Result(usage={"model": "m"}), "roost.Usage"),
        (lambda: Usage(input_tokens=-1), "input_tokens"),
        (lambda: Usage(cost_usd="1"), "cost_usd"),
    ],
)
async def test_a_bad_value_raises_in_the_handler(served, client, make, cause):
    async def handler(request):
        try:
            yield make()
        except ValueError as error:
            yield str(error)

    await served.start(handler)
    assert cause in await client.call(served.identity.id, "go").text()


async def test_a_callers_bad_value_raises_at_once(client):
    for bad in ({"data": object()}, {"attach": "no such file"}):
        with pytest.raises(ConfigError):
            client.call("agent", "go", **bad)


async def test_history_has_every_earlier_turn_however_long(served, client):
    async def handler(request):
        turns = await request.history()
        yield Result("x" * 250_000, [(turn.message, len(turn.reply)) for turn in turns])

    await served.start(handler)
    key = None
    for number in range(12):
        call = await client.start(served.identity.id, str(number), session_key=key)
        await call.wait()
        assert call.data == [[str(earlier), 250_000] for earlier in range(number)]
        key = call.session_key
    assert (await client.storage()).call_bytes[served.identity.id] > 12 * 250_000
    await client.delete_session(served.identity.id, key)
    assert (await client.record(served.identity.id, call.request_id)).result is None


async def test_calls_are_listed_across_pages_and_filtered(served, client, owner, monkeypatch):
    async def handler(request):
        yield str(1 / int(request.content))

    async def listed(*agent, **filters):
        return [call.request_id async for call in client.calls(*agent, **filters)]

    monkeypatch.setattr("roost.stored._PAGE", 2)
    await served.start(handler)
    ids = []
    for task in "10111":
        ids.insert(0, await served.call(task))
        await served.ended(ids[0])
    assert await listed() == await listed("agent", caller=owner.login) == ids
    assert await listed(limit=3) == ids[:3]
    assert await listed(state="failed") == [ids[3]]
    assert await listed(since=datetime.now(UTC) + timedelta(hours=1)) == []


async def test_a_callback_is_posted_and_its_secret_known(scene, start_hub, receiver):
    async def handler(request):
        yield "done"

    hub = start_hub(outbound_networks="127.0.0.1/32")
    served = await Served.create(scene, hub, owner := Person(scene, hub))
    await served.start(handler)
    async with Client(hub.url, owner.token) as client:
        call = await client.start(served.identity.id, "go", callback_url=receiver.url)
    assert (await receiver.next()).json["request_id"] == call.request_id
    assert len(call.callback_secret) >= 16
