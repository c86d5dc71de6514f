"""A moved session, and two connectors that share their callers' folders."""

import asyncio

import pytest

from roost_adapters import AdapterOptions
from roost_adapters.connector import MOVED_NOTICE
from roost_adapters.workspaces.logins import Login
from roost_adapters.workspaces.setup import OwnerFiles, WorkspaceSetup


@pytest.mark.parametrize(("type", "notice"), [("command", MOVED_NOTICE), ("echo", "")])
async def test_the_caller_is_told_of_a_move_if_sessions_are_local(machine, type, notice):
    await machine.connect(type, command="cat")
    assert await machine.ask("hello", session_moved=True) == notice + "hello"
    assert await machine.ask("hello") == "hello"


@pytest.fixture
def replicas(machine):
    options = AdapterOptions(project=machine.project, state=machine.state)
    return [WorkspaceSetup(options, "program", withhold_settings=False) for _ in "12"]


async def test_a_login_stays_until_the_last_replica_has_finished_with_it(machine, replicas):
    files = OwnerFiles(logins={"auth.json": Login(machine.write("auth.json", '{"token": "t"}'))})
    async with replicas[0].use("caller", files) as space:
        async with replicas[1].use("caller", files):
            pass
        assert space.home.read("auth.json") == b'{"token": "t"}'
    assert space.home.read("auth.json") is None


async def test_replicas_change_a_callers_files_one_at_a_time(replicas):
    steps = []

    async def change(replica, space):
        async with replica.file_lock(space):
            steps.append("in")
            await asyncio.sleep(0)
            steps.append("out")

    first, second = replicas
    async with first.use("caller", OwnerFiles()) as space, second.use("caller", OwnerFiles()):
        await asyncio.gather(change(first, space), change(second, space))
    assert steps == ["in", "out", "in", "out"]
