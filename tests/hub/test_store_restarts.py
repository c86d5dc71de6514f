"""The embedded store without descriptors or disk space."""

import asyncio
import os
import re
import shutil
from pathlib import Path

import psutil
import pytest
from redis import Redis

from roost_hub.store.embedded import embedded_store
from testbed.hubs import HubProcess
from testbed.processes import Service, is_running, wait_for
from tests.support.confined import limited_hub, store_process
from tests.support.people import AGENTS, Person
from tests.support.scene import until
from tests.support.scrapes import Scrape

pytestmark = pytest.mark.system

KIB, MIB = 2**10, 2**20


async def create(person):
    """The status of an attempt to add an agent."""
    body = {"name": "agent", "description": "x" * 1000}
    return (await person.request("POST", AGENTS, body)).status


async def answers(person, method, status):
    response = person.request(method, AGENTS, {"name": "agent"} if method == "POST" else None)
    return (await response).status == status


async def test_a_store_that_dies_while_no_descriptor_is_free_comes_back(start_hub, scene):
    hub = start_hub()
    owner, process = Person(scene, hub), psutil.Process(hub.process.pid)
    reader, writer = await asyncio.open_connection("127.0.0.1", hub.port)

    async def status_of(path):
        writer.write(f"HEAD {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        return int((await reader.readuntil(b"\r\n\r\n")).split()[1])

    assert await status_of("/ready") == 200
    limits = process.rlimit(psutil.RLIMIT_NOFILE)
    process.rlimit(psutil.RLIMIT_NOFILE, (3, limits[1]))
    store_process(hub).kill()
    await until(lambda: "cannot be restarted yet: [Errno 24]" in hub.output())
    await until(lambda: "The store is failing" in hub.output())
    assert (await status_of("/health"), await status_of("/ready")) == (200, 503)
    writer.close()

    process.rlimit(psutil.RLIMIT_NOFILE, limits)
    await until(hub.is_ready)
    await owner.create()
    assert hub.output().count("cannot be restarted") == 1


class SmallDisk:
    """A hub whose data is on 16 MiB of tmpfs, in a mount namespace that ends with the test."""

    def __init__(self, stack, directory):
        self.hub = HubProcess(directory)
        self.hub.data_dir.mkdir()
        script = 'mount -t tmpfs -o size=16m tmpfs "$0" && echo mounted && exec sleep 600'
        command = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, self.hub.data_dir]
        holder = stack.enter_context(Service(command, directory / "mount.log"))
        wait_for(holder.output, "the mount")
        assert holder.output() == "mounted\n"
        pid = holder.process.pid
        self.hub.command[:0] = ["nsenter", f"--target={pid}", "-U", "-m", "--preserve-credentials"]
        self.path = Path(f"/proc/{pid}/root{self.hub.data_dir}")
        stack.enter_context(self.hub)

    def leave_free(self, size):
        with (self.path / "filler").open("ab") as filler:
            total, _, free = shutil.disk_usage(self.path)
            assert total == 16 * MIB
            if (wanted := filler.tell() + free - size) < filler.tell():
                filler.truncate(max(0, wanted))
            else:
                os.posix_fallocate(filler.fileno(), 0, wanted)


@pytest.fixture
def disk(stack, tmp_path):
    return SmallDisk(stack, tmp_path)


async def test_a_disk_that_fills_is_named_and_reads_go_on(disk, scene):
    hub = disk.hub
    owner, server = Person(scene, hub), store_process(hub)
    _, doomed = await owner.create(), await owner.create()

    disk.leave_free(3 * MIB)
    await until(lambda: f"running low on the disk at {hub.data_dir}" in hub.output())
    assert 2 * MIB < Scrape(hub).sum("store_disk_free_bytes") <= 3 * MIB
    assert await create(owner) == 201

    disk.leave_free(1 * MIB)
    await until(lambda: answers(owner, "POST", 503))
    assert "takes only reads and deletions" in hub.output()
    await owner.json("DELETE", f"{AGENTS}/{doomed.id}")
    agents = await owner.json("GET", AGENTS)

    disk.leave_free(64 * KIB)
    await until(lambda: "Nothing can be written" in hub.output())
    disk.leave_free(0)
    assert await create(owner) == 503
    assert await owner.json("GET", AGENTS) == agents
    assert store_process(hub) == server

    # Even a hub that is killed now starts again, and finds the store that it left.
    for _ in "12":
        server = store_process(hub)
        hub.kill()
        disk.leave_free(0)
        await asyncio.to_thread(hub.start)
        assert not is_running(server)
    assert await owner.json("GET", AGENTS) == agents

    disk.leave_free(12 * MIB)
    await until(lambda: answers(owner, "POST", 201))
    assert "enough space again" in hub.output()
    assert "Traceback" not in hub.output()


async def test_keys_that_expire_on_a_full_disk_do_not_stop_the_store(disk, tmp_path, scene):
    hub, owner = disk.hub, Person(scene, disk.hub)
    await asyncio.to_thread(hub.stop)
    copy = shutil.copytree(disk.path / "store", tmp_path / "copy")
    with embedded_store(copy) as url, Redis.from_url(url) as client:
        # The store records each expiry, and these need more than what is left of a block.
        for number in range(40):
            client.set(f"{number:01000}", "x" * 100_000, ex=3)
    shutil.copytree(copy, disk.path / "store", dirs_exist_ok=True)
    disk.leave_free(0)
    await asyncio.to_thread(hub.start)
    server = store_process(hub)

    await until(lambda: Scrape(hub).sum("store_memory_bytes") < 3 * MIB, interval=0.2)
    await owner.json("GET", AGENTS)
    assert await create(owner) == 503
    disk.leave_free(8 * MIB)
    await until(lambda: answers(owner, "POST", 201))
    assert store_process(hub) == server

    server.kill()
    await until(lambda: store_process(hub) not in (server, None))
    await until(lambda: answers(owner, "GET", 200))
    assert len((await owner.json("GET", AGENTS))["agents"]) == 1


async def test_a_store_that_filled_its_disk_takes_writes_again_after_a_deletion(disk, scene):
    owner = Person(scene, disk.hub)
    agent = await owner.create()
    body = {"task_description": "x" * 30_000, "mode": "async", "queue_for": 3600}

    async def is_refused():
        return (await owner.request("POST", f"/api/agents/{agent.id}/call", body)).status == 503

    disk.leave_free(6 * MIB)
    await until(is_refused, interval=0.01)
    await owner.json("DELETE", f"{AGENTS}/{agent.id}")
    await until(lambda: answers(owner, "POST", 201))
    assert "exited" not in disk.hub.output()


async def test_writes_that_fail_without_warning_back_off_and_lose_nothing(stack, tmp_path, scene):
    # Like a quota, a limit on the size of files does not show in the free space.
    hub = stack.enter_context(limited_hub(tmp_path, "RLIMIT_FSIZE", 128 * KIB, log_requests="off"))
    owner, acknowledged = Person(scene, hub), 0

    async def has_paused_twice():
        nonlocal acknowledged
        acknowledged += await create(owner) == 201
        return hub.output().count("for reads alone") >= 2

    await until(has_paused_twice, timeout=60)
    assert re.findall(r"for at least (\d+) s", hub.output()) == ["2", "4"]
    assert re.search(
        f"could not write to the disk at .* holds {hub.data_dir}/store.*(Short write|too large)",
        hub.output(),
    )
    await until(lambda: answers(owner, "GET", 200))
    assert len((await owner.json("GET", AGENTS))["agents"]) >= acknowledged > 0
