"""Replacing a hub of release 0.1 with this one, as docs/guides/upgrading.md describes."""

import asyncio
import re
from signal import SIGKILL, SIGTERM

import pytest

from roost_hub.store.startup import FORMAT_VERSION
from testbed.hubs import ROOST, HubProcess
from testbed.stores import StoreProcess, cluster, sentinel_group
from tests.release.released_programs import start_agent, start_caller
from tests.support.scene import new_identity

pytestmark = pytest.mark.system


@pytest.fixture
def redis_url(request, stack, tmp_path):
    match getattr(request, "param", "embedded"):
        case "embedded":
            return ""
        case "single":
            return stack.enter_context(StoreProcess(tmp_path / "store")).url
        case "sentinel":
            return stack.enter_context(sentinel_group(tmp_path / "store")).url
        case "cluster":
            return stack.enter_context(cluster(tmp_path / "store"))[0].url


@pytest.fixture
def old_hub(release, redis_url, stack, tmp_path):
    return stack.enter_context(HubProcess(tmp_path, redis_url=redis_url, roost=release.roost))


def upgrade(hub):
    """Start this release in the place of one that has stopped."""
    hub.command[0] = ROOST
    hub.start()
    assert "Migrated the store to format 2" in hub.output()


@pytest.mark.parametrize(
    ("redis_url", "stop"),
    [
        ("embedded", SIGTERM),
        ("embedded", SIGKILL),
        ("sentinel", SIGKILL),
        ("cluster", SIGTERM),
        ("cluster", SIGKILL),
    ],
    indirect=["redis_url"],
)
def test_an_open_call_completes(old_hub, release, released_shell, stop):
    shell = released_shell
    shell.env |= {"ROOST_URL": old_hub.url, "ROOST_TOKEN": old_hub.create_user()}
    agent = start_agent(shell, release)
    program = start_caller(shell, release, "gated", "gate", until="before")
    command = shell.start("call", "gated", "--task", "gate", "--stream", until="before")

    old_hub.stop(stop)
    upgrade(old_hub)
    (shell.directory / "gate").touch()
    assert (program.process.wait(60), program.output()) == (0, "before, after")
    assert (command.process.wait(60), command.output()) == (0, "before, after\n")
    assert agent.output().count("Serving") == 2
    assert shell.ok("call", "gated", "--task", "gate") == "before, after\n"
    assert not re.search('Traceback|"level": ?"error"', old_hub.output())


async def test_open_calls_keep_their_order_and_their_instance(old_hub, scene):
    agent = await scene.agent(old_hub)
    ids = ["c", "a", "d", "b"]
    for request_id in ids:
        await scene.call(old_hub, agent, mode="async", request_id=request_id)
    agent.cut()
    await scene.offline(old_hub, agent)
    old_hub.kill()
    await asyncio.to_thread(upgrade, old_hub)

    # It says that it got none of them, so they are sent again, and before a later call.
    back = await scene.reconnect(old_hub, agent)
    await scene.relay(old_hub, back, mode="async", request_id="later")
    messages = [await back.expect("message") for _ in range(5)]
    assert [each["request_id"] for each in messages] == [*ids, "later"]
    (instance,) = (await scene.status(old_hub, back))["instances"]
    assert (instance["instance_id"], instance["open_calls"]) == (agent.instance, 5)

    await back.done(messages[0])
    assert (await scene.finished_task(old_hub, back, messages[0]))["state"] == "completed"
    await scene.replica(old_hub, agent.identity)
    assert (await back.closed())[0] == 4001
    assert (await scene.task(old_hub, back, messages[1]))["error_code"] == "agent_offline"


async def test_the_calls_of_agents_that_never_return_end(release, stack, scene, tmp_path):
    brief = {"agent_silence": 4, "resume_grace": 4}
    hub = stack.enter_context(HubProcess(tmp_path, roost=release.roost, **brief))
    identities = [new_identity(hub) for _ in range(3)]
    agents = [
        await scene.agent(hub, identity, version)
        for identity, version in zip(identities, (3, 3, 2), strict=True)
    ]
    calls = [(await scene.call(hub, agent, mode="async"))[1] for agent in agents]
    agents[0].cut()  # This one is awaited, and the others are online.
    await scene.offline(hub, agents[0])
    hub.kill()
    await asyncio.to_thread(upgrade, hub)

    assert "Converted 3 agents that were online or awaited, with 3 open calls" in hub.output()
    for agent, call in zip(agents, calls, strict=True):
        task = await scene.finished_task(hub, agent, call)
        assert (task["state"], task["error_code"]) == ("failed", "agent_offline")
        assert (await scene.relay(hub, agent)).status == 404


async def test_calls_that_had_ended_read_as_before_and_have_a_state(old_hub, scene):
    agent = await scene.agent(old_hub)
    calls = {
        state: (await scene.call(old_hub, agent, mode="async"))[1]
        for state in ("completed", "failed", "cancelled")
    }
    await agent.chunk(calls["completed"], "whole")
    await agent.done(calls["completed"])
    await agent.answer("error", calls["failed"], code="its_own_code", message="No")
    ids = {name: calls["cancelled"][name] for name in ("session_id", "request_id")}
    await scene.json(old_hub, "POST", "/api/cancel", {"agent_id": agent.id, **ids})

    async def read(call):
        task = await scene.finished_task(old_hub, agent, call)
        return task, await (await scene.events(old_hub, agent, call)).rest()

    before = {state: await read(call) for state, call in calls.items()}
    await agent.socket.close()
    await asyncio.to_thread(old_hub.stop)
    await asyncio.to_thread(upgrade, old_hub)
    for state, call in calls.items():
        (task, events), (old_task, old_events) = await read(call), before[state]
        assert task.items() >= (old_task | {"state": state}).items()
        assert events == old_events

    again = await scene.agent(old_hub, agent.identity)
    stream = await scene.relay(old_hub, again)
    await again.reply("back")
    assert await stream.text() == "back"


@pytest.mark.parametrize("redis_url", ["single", "sentinel", "cluster"], indirect=True)
def test_the_two_releases_never_share_a_store(old_hub, redis_url, shell, released_shell):
    serve = "serve", "--port", 0
    refusal = shell.fails(*serve, REDIS_URL=redis_url)
    assert "an older Roost is using it" in refusal
    assert "stop every older node first" in refusal
    assert old_hub.create_user()

    old_hub.kill()  # It stays in the register of nodes.
    upgrade(old_hub)
    refusal = released_shell.fails(*serve, REDIS_URL=redis_url)
    assert f"data format {FORMAT_VERSION}, and this Roost reads up to 1" in refusal


def test_the_release_refuses_a_new_backup_but_not_one_of_its_own_store(
    old_hub, start_hub, shell, released_shell, tmp_path
):
    backup, restored = tmp_path / "backup.zip", tmp_path / "restored"
    shell.ok("admin", "backup", backup, "--data-dir", start_hub().data_dir)
    refusal = released_shell.fails("admin", "restore", backup, "--data-dir", restored)
    assert "backup format 2, and this Roost reads up to 1; upgrade Roost" in refusal
    shell.ok("admin", "backup", backup, "--data-dir", old_hub.data_dir)
    released_shell.ok("admin", "restore", backup, "--data-dir", restored)


def test_a_backup_of_the_release_opens_in_both(
    old_hub, release, shell, released_shell, stack, tmp_path
):
    token, backup = old_hub.create_user("ann"), tmp_path / "backup.zip"
    released_shell.ok("admin", "backup", backup, "--data-dir", old_hub.data_dir)
    for name, operator, roost in (("on", shell, ROOST), ("back", released_shell, release.roost)):
        hub = HubProcess(tmp_path / name, roost=roost)
        operator.ok("admin", "restore", backup, "--data-dir", hub.data_dir)
        profile = stack.enter_context(hub).request("GET", "/api/user/profile", token=token)
        assert profile.json()["login"] == "ann"
        assert ("Migrated the store" in hub.output()) == (roost == ROOST)
