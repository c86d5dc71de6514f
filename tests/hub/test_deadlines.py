"""What happens when somebody stays silent. Each test shortens the limit that it is about."""

import asyncio

import pytest

from tests.support.scene import until

pytestmark = pytest.mark.system  # Each starts a hub, and waits for a limit to pass.


@pytest.mark.parametrize("plain", [False, True])
async def test_a_socket_that_says_nothing_is_closed(start_hub, scene, plain):
    agent = await scene.socket(start_hub(login_timeout=0.3, plain=plain))
    assert await agent.closed() == (1008, "Register timeout")


async def test_a_request_that_stops_half_way_is_refused(start_hub):
    hub = start_hub(request_timeout=0.5)
    head = (
        b"POST /api/relay HTTP/1.1\r\nX-Platform-Secret: %b\r\n"
        % hub.platform["X-Platform-Secret"].encode()
    )
    for sent, explained in [
        (b"", False),
        (head, True),
        (head + b"Content-Length: 9\r\n\r\n{", True),
    ]:
        reader, writer = await asyncio.open_connection("127.0.0.1", hub.port)
        writer.write(sent)
        assert (b"ROOST_REQUEST_TIMEOUT" in await reader.read()) == explained
        writer.close()


async def test_a_silent_agent_goes_offline_and_a_beating_one_stays(start_hub, scene):
    hub = start_hub(agent_silence=1.5)
    beating = await scene.agent(hub, version=2)
    scene.keep_beating(beating)
    silent = await scene.agent(hub, version=2)
    stream, _ = await scene.call(hub, silent)
    assert await silent.closed() == (1000, "Heartbeat timeout")
    assert (await stream.failure())["code"] == "agent_offline"
    assert (await scene.status(hub, beating))["online"]


async def test_calls_time_out_and_their_agents_are_told(start_hub, scene):
    hub = start_hub(call_silence=1, call_stall=2.5)
    mute, beating = await scene.agent(hub), await scene.agent(hub)
    scene.keep_beating(beating)
    for agent, limit, (stream, message) in [
        (mute, "ROOST_CALL_SILENCE", await scene.call(hub, mute)),
        (beating, "ROOST_CALL_STALL", await scene.call(hub, beating)),
    ]:
        failure = await stream.failure()
        assert failure["code"] == "timeout"
        assert limit in failure["message"]
        assert (await agent.expect("cancel"))["request_id"] == message["request_id"]


@pytest.mark.parametrize("plain", [False, True])
async def test_a_stream_is_pinged_before_its_first_chunk(start_hub, scene, plain):
    hub = start_hub(ping_interval=0.2, plain=plain)
    stream, _ = await scene.call(hub, await scene.agent(hub))
    assert [await stream.block() for _ in "12"] == [": ping", ": ping"]


async def test_grace_periods_run_out(start_hub, scene):
    hub = start_hub(resume_grace=1, reconnect_wait=0.2)
    lost, deserted = await scene.agent(hub), await scene.agent(hub)
    stream, _ = await scene.call(hub, lost)
    lost.cut()
    left, message = await scene.call(hub, deserted, resumable=True)
    _, task_message = await scene.call(hub, deserted, mode="async")
    await left.hang_up()

    assert (await stream.failure())["code"] == "agent_offline"
    assert (await scene.relay(hub, lost)).status == 404
    assert (await deserted.expect("cancel"))["request_id"] == message["request_id"]
    assert (await (await scene.events(hub, deserted, message)).failure())["code"] == "cancelled"
    assert (await scene.task(hub, deserted, task_message))["status"] == "running"


async def test_events_expire_and_leave_nothing_behind(start_hub, store, scene):
    hub = start_hub(redis_url=store.url, log_retention=0.3)
    agent = await scene.agent(hub)
    stream, task = await scene.relay(hub, agent), await scene.relay(hub, agent, mode="async")
    message, task_message = await agent.reply("a"), await agent.reply("b")
    assert (await stream.text(), task.status) == ("a", 202)
    await scene.finished_task(hub, agent, task_message)
    await until(lambda: not store.execute("KEYS", "*:log:*"))
    await until(lambda: not store.execute("KEYS", "*:call:*"))

    assert (await scene.events(hub, agent, message, after=0)).status == 410
    assert (await scene.events(hub, agent, task_message)).status == 410
    assert (await scene.task(hub, agent, task_message))["result"] == "b"
