"""Starting a hub: its settings, its secret and its store."""

import asyncio
import stat

import pytest

from roost_hub.core.errors import StartupError
from roost_hub.core.settings import Settings
from roost_hub.store.startup import FORMAT_VERSION
from testbed.hubs import HubProcess
from testbed.processes import accepts_connections, free_port, is_running, wait_for
from testbed.stores import StoreProcess, cluster
from tests.support.scene import new_identity, until


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("PORT", "http"),
        ("PORT", "70000"),
        ("ROOST_AGENT_SILENCE", "0"),
        ("ROOST_AGENT_SILENCE", "nan"),
        ("ROOST_RATE_LIMITS", "maybe"),
        ("ROOST_CORS_ORIGINS", "*"),
        ("ROOST_OUTBOUND_NETWORKS", "10.0.0.0/99"),
        ("ROOST_STORE_PREFIX", "a{b}"),
    ],
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(StartupError, match=f"^{name} is not valid"):
        Settings.load({name: value})


def test_flags_win_over_the_environment_and_pasted_values_are_tidied():
    environ = {
        "PORT": "1",
        "ROOST_HOME": "/home",
        "PLATFORM_SECRET": "s\r\n",
        "ROOST_RATE_LIMITS": "OFF",
    }
    settings = Settings.load(environ, port=2, host=None)
    assert (settings.port, settings.host, settings.data_dir) == (2, "127.0.0.1", "/home/hub")
    assert (settings.platform_secret, settings.rate_limits) == ("s", "off")


async def test_accounts_and_agents_outlive_a_kill(stack, tmp_path, scene):
    # Deep enough that the store's socket cannot be in it, and awkward to quote.
    hub = stack.enter_context(HubProcess(tmp_path / ('long "é" name ' * 8)))
    identity = new_identity(hub)
    await scene.agent(hub, identity)
    (_, orphan) = hub.family()
    hub.kill()
    await asyncio.to_thread(hub.start)

    assert not is_running(orphan)
    assert not (await scene.status(hub, identity))["online"]
    agent = await scene.agent(hub, identity)
    stream = await scene.relay(hub, agent)
    await agent.reply("back")
    assert await stream.text() == "back"
    assert await asyncio.to_thread(hub.stop) == 0


async def test_the_embedded_store_is_private_and_comes_back_when_it_dies(start_hub, scene):
    hub = start_hub()
    agent = await scene.agent(hub)
    stream, message = await scene.call(hub, agent)
    (_, server) = hub.family()
    assert server.net_connections("inet") == []
    assert stat.S_IMODE((hub.data_dir / "store").stat().st_mode) == 0o700
    server.kill()
    await agent.chunk(message, "whole")
    await agent.done(message)
    assert await stream.text() == "whole"
    await agent.acknowledged(message, 2)
    assert await until(hub.is_ready)


@pytest.mark.system
def test_a_port_or_a_data_directory_in_use_is_explained(hub, shell):
    assert f"Cannot listen on 127.0.0.1:{hub.port}" in shell.fails("serve", "--port", hub.port)
    assert "Another hub is using" in shell.fails("serve", "--port", 0, "--data-dir", hub.data_dir)


@pytest.mark.system
@pytest.mark.parametrize("workers", [1, 2])
def test_a_store_that_cannot_be_used_is_explained(store, shell, workers):
    def start_with(url):
        return shell.fails("serve", "--port", 0, "--workers", workers, REDIS_URL=url)

    for url in ("postgres://:hunter2@127.0.0.1", store.url.replace(store.password, "hunter2")):
        line = start_with(url)
        assert "REDIS_URL" in line
        assert "hunter2" not in line
    store.execute("SET", "roost:{format}", FORMAT_VERSION + 1)
    assert f"data format {FORMAT_VERSION + 1}" in start_with(store.url)
    store.execute("SET", "roost:{format}", "two")
    assert "does not name a data format" in start_with(store.url)


def test_an_empty_store_gets_the_newest_format_without_a_migration(start_hub, store):
    output = start_hub(redis_url=store.url).output()
    assert int(store.execute("GET", "roost:{format}")) == FORMAT_VERSION
    assert "migrat" not in output.lower()


@pytest.mark.system
def test_a_node_waits_for_a_cluster_that_is_down_for_a_moment(stack, tmp_path):
    masters = stack.enter_context(cluster(tmp_path))
    hub = HubProcess(tmp_path, redis_url=masters[0].url)
    stack.callback(hub.close)

    def refusals():
        reports = (master.execute("INFO", "errorstats") for master in masters)
        return sum(each.get("errorstat_CLUSTERDOWN", {}).get("count", 0) for each in reports)

    for master in masters:
        master.kill()
    hub.launch()
    wait_for(lambda: accepts_connections(hub.port), "the node to turn to its store")
    for master in masters:
        master.start()  # It answers CLUSTERDOWN for its first two seconds.
    hub.wait_until_ready()
    assert refusals()


def test_a_store_that_may_lose_data_draws_warnings(start_hub, stack, tmp_path):
    careless = stack.enter_context(StoreProcess(tmp_path, config=["maxmemory-policy allkeys-lru"]))
    output = start_hub(redis_url=careless.url).output()
    assert "may evict" in output
    assert "does not persist" in output


@pytest.mark.system
def test_a_short_secret_draws_a_warning(shell):
    shell.env["PLATFORM_SECRET"] = "hunter2"
    output = shell.start("serve", "--port", free_port(), until="listening").output()
    assert "short enough to be guessed" in output
    assert "hunter2" not in output


def test_a_secret_is_generated_once_and_kept_private(shell):
    port, path = free_port(), shell.home / "hub/platform-secret"
    secrets = []
    for _ in "12":
        service = shell.start("serve", "--port", port, until="listening")
        secrets.append(path.read_text().strip())
        assert service.stop() == 0
        assert secrets[-1] not in service.output()
    assert secrets[0] == secrets[1]
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
