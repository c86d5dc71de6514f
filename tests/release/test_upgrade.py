"""Replacing a hub of release 0.1 with this one, as docs/guides/upgrading.md describes."""

import re
from signal import SIGKILL, SIGTERM

import pytest

from roost_hub.store.startup import FORMAT_VERSION
from testbed.hubs import ROOST, HubProcess
from testbed.stores import StoreProcess, cluster, sentinel_group
from tests.release.released_programs import start_agent, start_caller

pytestmark = pytest.mark.system


@pytest.fixture
def redis_url(request, stack, tmp_path):
    match request.param:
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


@pytest.mark.parametrize("redis_url", ["embedded"], indirect=True)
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
