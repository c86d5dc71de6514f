"""A store that runs out of memory."""

import asyncio

import pytest
from redis import Redis

from roost_hub.store.embedded import embedded_store
from roost_hub.store.memory_limit import cgroup_limits
from testbed.hubs import HubProcess
from testbed.stores import cluster
from tests.support.confined import limited_hub, store_process
from tests.support.people import AGENTS, Person
from tests.support.scene import until
from tests.support.scrapes import Scrape

MIB = 2**20


async def queue_until_refused(person, agent, size):
    """Queued messages stay in the store."""
    body = {"task_description": "x" * size, "mode": "async", "queue_for": 3600}
    for _ in range(200):
        response = await person.request("POST", f"/api/agents/{agent.id}/call", body)
        if await response.json() and response.status != 202:
            return response
    raise AssertionError("the store never filled")


async def takes_writes(person):
    return (await person.request("POST", AGENTS, {"name": "another"})).status < 300


@pytest.mark.system
async def test_a_full_embedded_store_restarts_and_is_freed_by_deleting(stack, tmp_path, scene):
    hub = stack.enter_context(HubProcess(tmp_path, max_store_memory=8 * MIB))
    owner = Person(scene, hub)
    agent = await owner.create()
    refused = await queue_until_refused(owner, agent, 60_000)
    assert (refused.status, refused.headers["retry-after"]) == (503, "1")
    await until(lambda: "MiB of memory (ROOST_MAX_STORE_MEMORY)" in hub.output())

    # With a lower limit, it is well over it.
    await asyncio.to_thread(hub.stop)
    hub.env["ROOST_MAX_STORE_MEMORY"] = str(5 * MIB)
    await asyncio.to_thread(hub.start)
    (first := store_process(hub)).kill()
    await until(lambda: store_process(hub) not in (first, None))
    await until(lambda: hub.request("GET", AGENTS, token=owner.token).is_success)
    assert not await takes_writes(owner)
    scrape = Scrape(hub)
    assert scrape.sum("store_memory_bytes") > scrape.sum("store_max_memory_bytes") == 5 * MIB
    assert len((await owner.json("GET", AGENTS))["agents"]) == 1

    await owner.json("DELETE", f"{AGENTS}/{agent.id}")
    await until(lambda: takes_writes(owner))
    assert "Traceback" not in hub.output()


@pytest.mark.system
async def test_under_a_cap_of_500_mib_the_store_refuses_and_never_exits(stack, tmp_path, scene):
    hub = stack.enter_context(limited_hub(tmp_path, "RLIMIT_AS", 500 * MIB))
    owner = Person(scene, hub)
    assert Scrape(hub).sum("store_max_memory_bytes") == (500 - 128) // 2 * MIB
    agent = await owner.create()
    # Many small calls would take minutes, and large ones may be kept outside the store.
    await asyncio.to_thread(hub.stop)
    with embedded_store(hub.data_dir / "store") as url, Redis.from_url(url) as client:
        for number in range(180):
            client.setrange(f"filler:{number}", MIB - 64, "x")
    await asyncio.to_thread(hub.start)
    server = store_process(hub)

    assert (await queue_until_refused(owner, agent, 200_000)).status == 503
    await owner.json("GET", AGENTS)
    await owner.json("DELETE", f"{AGENTS}/{agent.id}")
    assert store_process(hub) == server
    assert "exited" not in hub.output()


@pytest.mark.system
async def test_data_over_the_limit_is_still_migrated(stack, tmp_path, scene):
    hub = HubProcess(tmp_path, max_store_memory=4 * MIB)
    hub.data_dir.mkdir()
    with embedded_store(hub.data_dir / "store") as url, Redis.from_url(url) as client:
        client.set("roost:{format}", 1)
        client.set("filler", "x" * 8 * MIB)
    stack.enter_context(hub)
    await until(lambda: hub.request("POST", "/api/admin/users", {"login": "a"}).status_code == 503)


def test_an_external_store_draws_one_warning_before_it_is_full(start_hub, store):
    hub = start_hub(redis_url=store.url, resume_grace=1)
    store.execute("CONFIG", "SET", "maxmemory", 20 * MIB)
    store.execute("SETRANGE", "filler", 16 * MIB, "x")
    asyncio.run(until(lambda: "of its 20 MiB of memory" in hub.output()))
    hub.create_user()
    scrape = Scrape(hub)
    assert 16 * MIB < scrape.sum("store_memory_bytes") < scrape.sum("store_max_memory_bytes")
    store.execute("DEL", "filler")
    asyncio.run(until(lambda: "enough memory again" in hub.output()))
    assert hub.output().count("MiB of memory") == 1


@pytest.mark.system
def test_a_cluster_reports_its_fullest_master(start_hub, stack, tmp_path):
    masters = stack.enter_context(cluster(tmp_path))
    for master, limit in zip(masters, (90, 30, 60), strict=True):
        master.execute("CONFIG", "SET", "maxmemory", limit * MIB)
    assert Scrape(start_hub(redis_url=masters[0].url)).sum("store_max_memory_bytes") == 30 * MIB


@pytest.mark.parametrize(
    ("membership", "root", "kind", "files"),
    [
        ("0::/a/b", "/", "cgroup2", {"a/b/memory.max": "max", "a/memory.max": "500"}),
        ("0::/", "/", "cgroup2", {"memory.max": "500"}),
        ("4:memory:/a\n3:cpu:/b\n0::/", "/", "cgroup", {"a/memory.limit_in_bytes": "500"}),
        ("4:cpu,memory:/docker/1", "/docker/1", "cgroup", {"memory.limit_in_bytes": "500"}),
    ],
    ids=["2 in a parent", "2 in a container", "1", "1 in a container"],
)
def test_a_cgroups_limit_is_found(tmp_path, membership, root, kind, files):
    mount_point = tmp_path / "mounted"
    (tmp_path / "cgroup").write_text(membership + "\n")
    (tmp_path / "mountinfo").write_text(
        f"22 1 8:1 / / rw - ext4 /dev/vda rw\n40 22 0:36 {root} {mount_point} rw - {kind} none rw\n"
    )
    for name, text in files.items():
        (mount_point / name).parent.mkdir(parents=True, exist_ok=True)
        (mount_point / name).write_text(text + "\n")
    assert list(cgroup_limits(tmp_path)) == [500]
