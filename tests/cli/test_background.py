import os
import pty
import re
import signal
import subprocess
import sys

import psutil
import pytest

from roost.config import callers_directory, editing_config, load_config
from roost_cli.local import background
from roost_cli.local.background import start_agent, stop_agent
from roost_cli.local.log_rotation import ROTATE_AT_BYTES
from roost_cli.terminal import CommandError
from testbed.hubs import ROOST
from testbed.processes import Service, clean_environment, is_running, wait_for
from tests.support.local_agents import LocalAgents

STUBBORN_TREE = "sh -c 'trap \"\" TERM; setsid sleep 100 & sleep 100 & echo started; wait'"


@pytest.fixture
def agents(shell, stack):
    return LocalAgents(shell, stack)


def on_terminal(shell, *arguments, typed=b""):
    screen, terminal = pty.openpty()
    os.write(screen, typed)
    ends = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    subprocess.run([ROOST, *arguments], env={**clean_environment(), **shell.env}, **ends)
    shown = os.read(screen, 4096).decode()
    os.close(screen)
    os.close(terminal)
    return shown


@pytest.mark.system
def test_one_agent_that_cannot_start_does_not_hold_up_the_others(shell, agents, hub):
    agents.add("broken", hub, command="no-such-program")
    agents.add("echo", hub)
    started = shell.run("start", "--all")
    assert started.returncode == 1
    success, failure = started.stderr.decode().splitlines()
    assert "echo is online" in success
    assert "broken did not start: no-such-program is not a program" in failure
    assert "no-such-program" in agents.log("broken").read_text()
    assert {name: each["status"] for name, each in agents.listed().items()} == {
        "broken": "stopped",
        "echo": "online",
    }
    connector = agents.process("echo")
    assert start_agent("echo") == "echo is running already"
    shell.ok("stop", "--all")
    assert not is_running(connector)


def test_a_connector_in_the_foreground_is_listed_logged_and_stopped(shell, agents, hub):
    agents.add("echo", hub)
    connector = shell.connect("--name", "echo")
    wait_for(lambda: agents.state("echo").status == "online", "the status")
    _, row = shell.ok("ls").splitlines()
    assert row.split() == ["echo", "echo", "online", "0", "0", str(connector.process.pid), hub.url]
    assert "Connected to" in agents.log("echo").read_text()
    connector.signal(signal.SIGSTOP)
    stop_agent("echo")
    assert connector.process.wait(20) == 0


@pytest.mark.system
@pytest.mark.parametrize("hung", [False, True])
def test_nothing_is_left_when_stop_returns(shell, agents, hub, hung, monkeypatch):
    agents.add("tree", hub, command=STUBBORN_TREE)
    shell.ok("start")
    shell.start("call", "tree", "--task", "go", "--stream", until="started")
    connector = agents.process("tree")
    family = [connector, *connector.children(recursive=True)]
    assert len(family) >= 5
    if hung:
        connector.suspend()
        monkeypatch.setattr(psutil.Process, "resume", lambda _: None)
        monkeypatch.setattr(background, "STOP_TIMEOUT", 1)
    stop_agent("tree")
    assert not any(map(is_running, family))


def test_a_stale_pid_gets_no_signal(shell, agents, stack):
    agents.add("echo")
    assert "keeps trying" in start_agent("echo")
    assert agents.state("echo").status == "not connected"
    connector = agents.process("echo")
    processes = [connector.parent(), connector]
    connector.parent().suspend()
    for process in reversed(processes):
        process.kill()
    wait_for(lambda: not any(map(is_running, processes)), "both processes to die")
    bystander = stack.enter_context(Service(["sleep", "100"], shell.directory / "sleep.log"))
    for path in (shell.home / "pids").iterdir():
        path.write_text(re.sub(r"\d+", str(bystander.process.pid), path.read_text()))
    assert stop_agent("echo") == "echo was not running"
    assert bystander.process.poll() is None


@pytest.mark.system
def test_an_agent_waits_for_its_hub_and_its_status_follows_the_link(shell, agents, start_hub):
    hub = start_hub()
    agents.add("echo", hub)
    hub.stop()
    assert b"keeps trying" in shell.run("start", "--all").stderr
    hub.start()
    wait_for(lambda: agents.state("echo").status == "online", "the agent to connect")
    before = agents.process("echo")
    shell.ok("restart", "echo")
    assert not is_running(before)
    assert shell.ok("call", "echo", "--task", "hi") == "hi\n"
    hub.stop()
    wait_for(lambda: agents.state("echo").status == "not connected", "the agent to notice")


@pytest.mark.system
def test_at_login_an_agent_waits_for_what_it_needs(shell, agents, hub):
    program = agents.project / "late"
    agents.add("late", hub, command=str(program))
    assert b"keeps trying" in shell.run("start", "--keep-trying").stderr
    assert agents.state("late").status == "not connected"
    program.touch(mode=0o755)
    wait_for(lambda: agents.state("late").status == "online", "the agent to connect")


@pytest.mark.system
def test_two_starts_at_once_make_one_connector(shell, agents, hub):
    agents.add("echo", hub)
    starts = [shell.start("start"), shell.start("start")]
    assert [each.process.wait(60) for each in starts] == [0, 0]
    assert agents.log("echo").read_text().count("Connected to") == 1


@pytest.mark.system
def test_the_log_is_followed_through_a_rotation_to_a_crash(shell, agents, hub):
    agents.add("echo", hub)
    start_agent("echo")
    follower = shell.start("logs", "echo", "-f", until="Connected to")
    with agents.log("echo").open("a") as log:
        log.write("." * ROTATE_AT_BYTES + "\n")
    shell.ok("call", "echo", "--task", "private words")
    wait_for(lambda: "was answered" in follower.output(), "the request to be logged")
    agents.process("echo").send_signal(signal.SIGABRT)
    wait_for(lambda: "Fatal Python error" in follower.output(), "the crash to be logged")
    assert agents.log("echo").stat().st_size < 100_000
    assert "private words" not in follower.output()
    assert follower.stop(signal.SIGINT) == 130


@pytest.mark.system
def test_a_bug_leaves_its_traceback_in_the_log(shell, agents):
    agents.add("echo")
    sabotage = "import roost_cli.local.runner as s; s.connector_for = lambda *_: 1 / 0"
    daemon = "import runpy; runpy.run_module('roost_cli.local.daemon', run_name='__main__')"
    assert subprocess.run([sys.executable, "-c", f"{sabotage}; {daemon}", "echo"]).returncode == 1
    log = agents.log("echo").read_text()
    assert log.count("Traceback") == 1
    assert log.endswith("ZeroDivisionError: division by zero\n")


@pytest.mark.parametrize(
    ("setup", "reason"),
    [
        ("atexit.register(print, 'a warning at exit')", "no-such-program is not a program"),
        ("print('Stopped: not an error of ours'); os._exit(1)", "it ended unexpectedly"),
    ],
)
def test_the_exit_status_decides_how_a_failed_start_is_reported(agents, monkeypatch, setup, reason):
    agents.add("broken", command="no-such-program")
    daemon = "runpy.run_module('roost_cli.local.daemon', run_name='__main__')"
    script = f"import atexit, os, runpy; {setup}; {daemon}"
    monkeypatch.setattr(background, "_DAEMON", (sys.executable, "-u", "-c", script))
    with pytest.raises(CommandError, match=f"did not start: {reason}"):
        start_agent("broken")


def test_a_log_cannot_control_a_terminal(shell, agents):
    agents.add("echo")
    agents.log("echo").write_text("old\na\x1b[2Jb\x1b]0;title\x07c\n")
    assert on_terminal(shell, "logs", "echo", "-n", "1") == "abc\r\n"


def test_remove_deletes_roosts_own_files_and_nothing_of_the_project(shell, agents):
    saved, kept = agents.add("echo"), agents.add("echo-2")
    (agents.project / "source").write_text("mine")
    workspace = callers_directory(saved.id) / "caller"
    workspace.mkdir(parents=True)
    callers_directory(kept.id).mkdir()
    (workspace / "link").symlink_to(agents.project)
    workspace.chmod(0o500)
    agents.log("echo-2").touch()
    start_agent("echo")
    connector = agents.process("echo")

    shell.ok("remove", "echo", "--force")
    assert not is_running(connector)
    assert list(load_config().agents) == ["echo-2"]
    left = [
        path.name for each in ("callers", "logs", "pids") for path in shell.home.glob(f"{each}/*")
    ]
    assert left == [kept.id, "echo-2.log"]
    assert (agents.project / "source").read_text() == "mine"


@pytest.mark.system
def test_remove_asks_on_a_terminal_and_spares_files_that_another_name_uses(shell, agents):
    saved = agents.add("echo")
    with editing_config() as config:
        config.agents["twin"] = saved
    callers_directory(saved.id).mkdir(parents=True)
    assert "Remove echo" in on_terminal(shell, "remove", "echo", typed=b"n\n")
    assert "echo" in load_config().agents
    assert "Removed echo" in on_terminal(shell, "remove", "echo", typed=b"y\n")
    assert callers_directory(saved.id).exists()


def test_open_prints_a_page_that_is_there(shell, agents, hub):
    agents.add("echo", hub)
    url = shell.ok("open", "echo").strip()
    assert url.startswith(f"{hub.url}/authors/")
    assert hub.request("GET", url.removeprefix(hub.url)).status_code == 200


@pytest.mark.system
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["start", "nobody"], "No such agent"),
        (["logs", "../config"], "No such agent"),
        (["remove", "", "--force"], "No such agent"),
        (["remove", "echo"], "--force"),
        (["stop", "echo", "--all"], "not both"),
        (["open", "echo"], "Cannot reach the hub"),
    ],
)
def test_a_mistake_is_named(shell, agents, arguments, cause):
    agents.add("echo")
    assert cause in shell.fails(*arguments)
