"""Replicas as processes of their own, which get signals."""

import asyncio
import itertools
import signal
import sys
from collections import Counter

import pytest

from roost import Client
from testbed.processes import Service
from tests.support.people import Person
from tests.support.scene import until
from tests.support.served import Served

PROGRAM = """
import asyncio, os, sys
from roost import Agent

async def reply(request):
    # One write for each line, because the replicas append to the same file.
    os.write(runs, f"{request.content} {os.getpid()}\\n".encode())
    yield "begun "
    await asyncio.sleep(0.05)
    while request.content.startswith("held") and not os.path.exists("released"):
        await asyncio.sleep(0.02)
    yield request.content

runs = os.open("runs", os.O_WRONLY | os.O_APPEND)
Agent(reply, agent_id=sys.argv[1], replica=sys.argv[2] == "True").run()
"""


class Fleet:
    def __init__(self, served, directory, stack):
        self.served = served
        self._directory = directory
        self._stack = stack
        self._numbers = itertools.count()
        (directory / "runs").touch()

    async def start(self, hub, replica=True):
        identity, before = self.served.identity, await self._instance_ids()
        process = Service(
            [sys.executable, "-c", PROGRAM, identity.id, str(replica)],
            self._directory / f"replica-{next(self._numbers)}.log",
            {"ROOST_URL": hub.url, "ROOST_TOKEN": identity.token},
            self._directory,
        )
        self._stack.enter_context(process)

        async def has_joined():
            return await self._instance_ids() - before

        await until(has_joined)
        return process

    def runs(self):
        """The task and the pid of each time that a handler started."""
        lines = (self._directory / "runs").read_text().splitlines()
        return [(task, int(pid)) for task, pid in map(str.split, lines)]

    def release(self):
        (self._directory / "released").touch()

    async def _instance_ids(self):
        return {each["instance_id"] for each in await self.served.instances()}


@pytest.fixture
async def fleet(scene, hub, owner, tmp_path, stack):
    return Fleet(await Served.create(scene, hub, owner), tmp_path, stack)


async def exit_status(process):
    return await asyncio.to_thread(process.process.wait, 20)


async def test_restarting_replicas_one_by_one_under_load_fails_no_call(
    scene, nodes, tmp_path, stack
):
    *hubs, _ = nodes
    served = await Served.create(scene, hubs[0], Person(scene, hubs[0]))
    fleet, answered, numbers = Fleet(served, tmp_path, stack), [], itertools.count()
    stopping = asyncio.Event()

    async def keep_calling(hub):
        async with Client(hub.url, served.identity.token) as client:
            while not stopping.is_set():
                task = f"task-{next(numbers)}"
                assert await client.call(served.identity.id, task).text() == f"begun {task}"
                answered.append(task)

    async def until_it_serves(replica):
        await until(lambda: load.done() or replica.process.pid in dict(fleet.runs()).values())

    replicas = [await fleet.start(hubs[number % 2]) for number in range(3)]
    load = scene.spawn(asyncio.gather(*(keep_calling(hubs[number % 2]) for number in range(9))))
    for number, replica in enumerate(replicas):
        await until_it_serves(replica)
        replica.signal(signal.SIGTERM)
        assert (await exit_status(replica), replica.output()) == (0, "")
        await until_it_serves(await fleet.start(hubs[number % 2]))
    stopping.set()
    await load
    assert Counter(task for task, _ in fleet.runs()) == Counter(answered)
    assert len({pid for _, pid in fleet.runs()}) == 6


@pytest.mark.system
async def test_killing_a_replica_fails_only_its_own_calls(scene, start_hub, tmp_path, stack):
    hub = start_hub(resume_grace=0.5)
    served = await Served.create(scene, hub, Person(scene, hub))
    fleet = Fleet(served, tmp_path, stack)
    victim, *_ = [await fleet.start(hub) for _ in range(3)]
    calls = {task: await served.call(task) for task in (f"held-{number}" for number in range(9))}
    await until(lambda: len(fleet.runs()) == 9)
    victim.kill()
    fleet.release()
    outcomes = {task: (await served.ended(call)).get("error_code") for task, call in calls.items()}
    assert outcomes == {
        task: "agent_offline" if pid == victim.process.pid else None for task, pid in fleet.runs()
    }
    assert Counter(outcomes.values()) == {"agent_offline": 3, None: 6}
    assert len(fleet.runs()) == 9


async def test_a_second_signal_stops_a_replica_at_once(fleet, hub):
    replica = await fleet.start(hub)
    call = await fleet.served.call("held")
    await until(fleet.runs)
    replica.signal(signal.SIGTERM)
    await fleet.served.until_draining()
    replica.signal(signal.SIGTERM)
    assert await exit_status(replica) == 0
    assert "told to stop at once" in (await fleet.served.ended(call))["error_message"]


@pytest.mark.parametrize(("replica", "number"), [(False, signal.SIGTERM), (True, signal.SIGINT)])
async def test_only_a_replica_drains_and_only_on_sigterm(fleet, hub, replica, number):
    process = await fleet.start(hub, replica)
    call = await fleet.served.call("held")
    await until(fleet.runs)
    process.signal(number)
    assert (await exit_status(process), process.output()) == (0, "")
    assert (await fleet.served.ended(call))["error_code"] == "agent_offline"
