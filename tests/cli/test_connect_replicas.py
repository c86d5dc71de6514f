import json
import signal

import pytest

from roost.config import editing_config, load_config
from roost_adapters.connector import MOVED_NOTICE
from roost_cli.local.background import start_agent, stop_agent
from roost_cli.local.run_records import runs_of
from roost_cli.terminal import CommandError
from testbed.processes import is_running, wait_for
from tests.support.local_agents import LocalAgents


@pytest.fixture
def agents(shell, stack):
    return LocalAgents(shell, stack)


@pytest.fixture
def add_replica(agents, hub):
    """Saves the agent `sh`, which runs each task as a script."""

    def add(**options):
        saved = agents.add("sh", hub, command="sh")
        with editing_config() as config:
            for name, value in {"replica": True, **options}.items():
                setattr(config.agents["sh"], name, value)
        return saved

    return add


def start_held_call(shell):
    """Start a call that ends once the file `released` exists."""
    task = f"echo begun; until [ -e {shell.directory}/released ]; do sleep 0.05; done; echo ended"
    return shell.start("call", "sh", "--task", task, "--stream", until="begun")


def instances(hub, saved):
    return hub.request("GET", f"/api/agents/{saved.id}/status").json()["instances"]


def wait_until_draining(agents):
    wait_for(lambda: agents.state("sh").status == "draining", "the drain to begin")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--max-calls", "0"], "--max-calls cannot be 0"),
        (["--resume-within", "soon"], "--resume-within: 'soon' is not a duration"),
        (
            ["--resume-within", "2d"],
            "--resume-within cannot be 2d; give more than 0 and at most 24h",
        ),
        (["--drain-timeout", "1m"], "--drain-timeout needs --replica"),
    ],
)
def test_a_bad_option_is_named_and_nothing_is_saved(shell, agents, flags, cause):
    assert cause in shell.fails("connect", "echo", *flags)
    assert load_config().agents == {}


def test_the_options_are_saved_and_apply_in_the_background(shell, agents, hub):
    saved = agents.add("echo", hub)
    flags = "--replica", "--max-calls", 3, "--resume-within", "8h", "--drain-timeout", "90s"
    assert shell.connect("--name", "echo", *flags).stop() == 0
    now = load_config().agents["echo"]
    assert (now.replica, now.max_calls, now.resume_within, now.drain_timeout) == (
        True,
        3,
        28800,
        90,
    )
    start_agent("echo")
    assert [(each["replica"], each["max_calls"]) for each in instances(hub, saved)] == [(True, 3)]


@pytest.mark.system
def test_a_second_replica_takes_over_a_session_and_says_so(shell, add_replica, hub):
    saved = add_replica()
    old = shell.connect("--name", "sh")
    first = json.loads(shell.ok("call", "sh", "--task", "echo one", "--json"))
    turn = "call", "sh", "--task", "echo two", "--session", first["session_key"]
    caller = start_held_call(shell)
    new = shell.connect("--name", "sh")
    assert (first["result"], shell.ok(*turn)) == ("one\n", "two\n")

    old.signal(signal.SIGTERM)
    wait_for(lambda: instances(hub, saved)[0]["draining"], "the drain to begin")
    assert [shell.ok(*turn), shell.ok(*turn)] == [MOVED_NOTICE + "two\n", "two\n"]
    (shell.directory / "released").touch()
    assert (caller.process.wait(20), old.process.wait(20)) == (0, 0)
    assert [run.pid for run in runs_of("sh")] == [new.process.pid]


@pytest.mark.system
def test_a_restarted_connector_that_is_no_replica_mentions_no_move(shell, add_replica):
    add_replica(replica=False)
    connector = shell.connect("--name", "sh")
    first = json.loads(shell.ok("call", "sh", "--task", "true", "--json"))
    connector.stop()
    shell.connect("--name", "sh")
    assert (
        shell.ok("call", "sh", "--task", "echo two", "--session", first["session_key"]) == "two\n"
    )


@pytest.mark.system  # It outlasts the 10 s after which other connectors are killed.
def test_stop_waits_for_a_replicas_calls(shell, agents, add_replica):
    add_replica()
    start_agent("sh")
    caller = shell.start(
        "call", "sh", "--task", "echo begun; sleep 13; echo ended", "--stream", until="begun"
    )
    stop = shell.start("stop", "sh", until="may take 300 s to finish its calls")
    wait_until_draining(agents)
    with pytest.raises(CommandError, match="still finishing its calls"):
        start_agent("sh")
    assert (stop.process.wait(30), caller.process.wait(20)) == (0, 0)
    assert "ended" in caller.output()
    assert agents.state("sh").status == "stopped"
    assert agents.log("sh").read_text().endswith("Stopped\n")


@pytest.mark.system
@pytest.mark.parametrize("cause", ["told to stop at once", "drain timeout of 0.5 s"])
def test_a_second_stop_or_the_deadline_fails_what_is_left(shell, agents, add_replica, cause):
    add_replica(drain_timeout=0.5 if "timeout" in cause else None)
    start_agent("sh")
    caller = start_held_call(shell)
    family = agents.process("sh").children(recursive=True)
    if "at once" in cause:
        shell.start("stop", "sh")
        wait_until_draining(agents)
    stop_agent("sh")
    assert not any(map(is_running, family))
    assert caller.process.wait(20) == 1
    assert cause in caller.output()


@pytest.mark.system
def test_a_crashed_replica_is_restarted_beside_another(shell, agents, add_replica, hub):
    saved = add_replica()
    start_agent("sh")
    crashing = agents.process("sh")
    other = shell.connect("--name", "sh")
    crashing.kill()
    wait_for(lambda: agents.log("sh").read_text().count("Connected to") == 3, "the restart")
    wait_for(lambda: len(instances(hub, saved)) == 2, "both replicas")
    stop_agent("sh")
    assert (other.process.wait(20), runs_of("sh")) == (0, [])


def test_a_replica_that_never_reached_its_hub_stops_at_once(agents):
    agents.add("echo")
    with editing_config() as config:
        config.agents["echo"].replica = True
    assert "keeps trying" in start_agent("echo")
    stop_agent("echo")
    assert "Draining" not in agents.log("echo").read_text()
    assert agents.log("echo").read_text().endswith("Stopped\n")


def test_a_backlog_stays_at_the_hub_until_the_machine_has_room(shell, agents, hub):
    saved = agents.add("sh", hub, command="sh")
    shell.ok("config", "--max-concurrent", 2)
    task = f"until [ -e {shell.directory}/released ]; do sleep 0.05; done"
    for number in range(6):
        body = {"agent_id": saved.id, "session_id": f"s{number}", "request_id": f"r{number}"}
        body |= {"content": task, "mode": "async", "queue_for": 3600}
        hub.request("POST", "/api/relay", body).raise_for_status()

    def status():
        return hub.request("GET", f"/api/agents/{saved.id}/status").json()

    shell.connect("--name", "sh")
    wait_for(lambda: status()["queued_calls"] < 6, "the first calls")
    assert status()["queued_calls"] == 4
    (shell.directory / "released").touch()
    last = f"/api/task-status?agent_id={saved.id}&request_id=r5"
    wait_for(lambda: hub.request("GET", last).json()["state"] == "completed", "the last call")
