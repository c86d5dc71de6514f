"""Skills that release 0.1 kept in the store move to the blob store."""

import asyncio
from signal import SIGSTOP

import pytest

from roost_hub.core.settings import MIB
from testbed.hubs import HubProcess
from testbed.processes import wait_for
from tests.support.blobs import blob_files, noise
from tests.support.people import Person
from tests.support.scene import until
from tests.support.skills import fetch, publish, skill_text, zipped

pytestmark = pytest.mark.system


async def test_the_move_survives_a_kill_and_leaves_nothing_behind(
    release, store, scene, stack, tmp_path
):
    old = stack.enter_context(
        HubProcess(tmp_path / "old", redis_url=store.url, roost=release.roost)
    )
    author, folder = Person(scene, old), tmp_path / "blobs"
    packages = {str(n): zipped({"SKILL.md": "text", "data": noise(3 * MIB, n)}) for n in range(12)}
    for version, package in packages.items():
        await publish(author, version=version, package=package)
    await publish(author, "plain")
    await asyncio.to_thread(old.stop)

    def unmoved():
        return len(store.execute("KEYS", "*:skills:spool:*"))

    hub = HubProcess(tmp_path / "new", redis_url=store.url, blob_url=folder.as_uri(), blob_grace=5)
    stack.callback(hub.close)
    hub.launch()
    wait_for(lambda: len(blob_files(folder)) > 2, "the move to begin", timeout=60)
    hub.signal(SIGSTOP)
    assert 0 < unmoved() < 25
    hub.kill()
    await asyncio.to_thread(hub.start)

    assert unmoved() == 0
    for version, package in packages.items():
        path = f"{author.login}/notes/download?version={version}"
        assert (await fetch(scene, hub, author, path)).content == package
    assert (await fetch(scene, hub, author, f"{author.login}/plain/raw")).text == skill_text(
        "plain"
    )
    assert store.execute("INFO", "memory")["used_memory_dataset"] < 8 * MIB
    await until(lambda: len(blob_files(folder)) == 25, 30)
    for name in ("notes", "plain"):
        await author.at(hub).json("DELETE", f"/api/skills/{name}")
    await until(lambda: not blob_files(folder))
