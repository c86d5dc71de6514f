import json
import re
import signal
import sys

import psutil
import pytest

from roost.config import editing_config
from roost_cli.local import background
from roost_cli.local.background import start_agent, stop_agent
from roost_cli.local.supervisor import restart_delay
from roost_cli.terminal import CommandError
from testbed.processes import is_running, wait_for
from tests.support.local_agents import LocalAgents

STUBBORN_TREE = "sh -c 'trap \"\" TERM; setsid sleep 100 & sleep 100 & echo started; wait'"


@pytest.fixture
def agents(shell, stack):
    return LocalAgents(shell, stack)


def start(agents, name):
    """Start an agent, and return its connector and its supervisor."""
    start_agent(name)
    connector = agents.process(name)
    supervisor = connector.parent()
    assert supervisor != psutil.Process()
    return connector, supervisor


def wait_for_status(agents, name, status):
    wait_for(lambda: agents.state(name).status == status, f"{name} to be {status}")


def wait_for_log(agents, name, text):
    wait_for(lambda: text in agents.log(name).read_text(), f"{text!r} in the log")


def wait_for_exit(*processes):
    wait_for(lambda: not any(map(is_running, processes)), "the processes to exit")


def run_first(monkeypatch, code):
    """Have each connector run `code` before it starts."""
    daemon = "runpy.run_module('roost_cli.local.daemon', run_name='__main__')"
    script = f"import runpy, sys, roost_cli.local.runner as runner\n{code}\n{daemon}"
    monkeypatch.setattr(background, "_DAEMON", (sys.executable, "-c", script))


def test_the_delay_doubles_up_to_a_minute_and_a_healthy_run_resets_it():
    delays = [0]
    for _ in range(8):
        delays.append(restart_delay(delays[-1], served_for=59))
    assert delays[1:] == [1, 2, 4, 8, 16, 32, 60, 60]
    assert restart_delay(60, served_for=60) == 1


def test_a_killed_agent_comes_back_until_it_is_stopped_while_it_waits(shell, agents, hub):
    saved = agents.add("echo", hub)
    connector, supervisor = start(agents, "echo")
    assert saved.token not in " ".join(connector.cmdline() + supervisor.cmdline())
    connector.kill()
    wait_for_log(agents, "echo", "was killed by SIGKILL; restarting in 1 s")
    wait_for_status(agents, "echo", "online")
    assert shell.ok("call", "echo", "--task", "hi") == "hi\n"

    agents.process("echo").kill()
    wait_for_log(agents, "echo", "restarting in 2 s")
    waiting = agents.state("echo")
    assert (waiting.status, waiting.pid) == ("restarting", None)
    assert stop_agent("echo") == "Stopped echo"
    assert not is_running(supervisor)
    assert agents.state("echo").status == "stopped"
    log = agents.log("echo").read_text()
    assert log.endswith("Stopped\n")
    assert saved.token not in log


@pytest.mark.parametrize("error", ["ZeroDivisionError", "MemoryError", "OSError"])
def test_an_exception_leads_to_a_restart(agents, monkeypatch, error):
    agents.add("echo")
    trigger = agents.project / "crash"
    run_first(
        monkeypatch,
        "import asyncio, os\n"
        "async def serve(self):\n"
        "    self._report(runner.Phase.DISCONNECTED)\n"
        f"    while not os.path.exists({str(trigger)!r}): await asyncio.sleep(0.01)\n"
        f"    raise {error}('sabotage')\n"
        "runner._ReportingAgent.serve = serve",
    )
    start_agent("echo")
    trigger.touch()
    wait_for_log(agents, "echo", "restarting in 1 s")
    assert "sabotage" in agents.log("echo").read_text()


def test_start_does_not_wait_for_the_delay(agents):
    agents.add("echo")
    connector, supervisor = start(agents, "echo")
    connector.kill()
    wait_for_status(agents, "echo", "restarting")
    assert "keeps trying" in start_agent("echo")
    assert not is_running(supervisor)


@pytest.mark.system
def test_a_restart_that_fails_its_checks_is_tried_again(agents, hub):
    program = agents.project / "program"
    program.touch(mode=0o755)
    agents.add("flaky", hub, command=str(program))
    connector, _ = start(agents, "flaky")
    program.unlink()
    connector.kill()
    wait_for_log(agents, "flaky", "restarting in 2 s")
    program.touch(mode=0o755)
    wait_for_status(agents, "flaky", "online")


@pytest.mark.system
@pytest.mark.parametrize("crashed", [False, True])
@pytest.mark.parametrize("action", ["revoke", "delete"])
def test_a_revoked_or_deleted_agent_is_not_restarted(shell, agents, hub, action, crashed):
    saved = agents.add("echo", hub)
    connector, supervisor = start(agents, "echo")
    supervisor.suspend()
    if crashed:
        connector.kill()
    if action == "revoke":
        (key,) = json.loads(shell.ok("tokens", "list", "--json"))
        shell.ok("tokens", "revoke", key["id"])
    else:
        assert hub.request(
            "DELETE", f"/api/developer/agents/{saved.id}", token=saved.token
        ).is_success
    supervisor.resume()
    wait_for_exit(supervisor)
    assert agents.state("echo").status == "stopped"
    log = agents.log("echo").read_text()
    assert log.count("restarting in") == crashed
    assert re.search(r"(revoked|refused).*\n.*Not restarting", log)


@pytest.mark.system
@pytest.mark.parametrize("crashed", [False, True])
def test_a_replaced_agent_leaves_its_replacement_alone(shell, agents, hub, crashed):
    agents.add("echo", hub)
    connector, supervisor = start(agents, "echo")
    supervisor.suspend()
    if crashed:
        connector.kill()
    replacement = shell.connect("--name", "echo")
    supervisor.resume()
    wait_for_exit(supervisor)
    assert agents.state("echo").pid == replacement.process.pid
    log = agents.log("echo").read_text()
    assert log.count("Connected to") == 2
    assert "Not restarting" in log


def test_an_agent_that_is_no_longer_saved_is_not_restarted(agents):
    agents.add("echo")
    connector, supervisor = start(agents, "echo")
    with editing_config() as config:
        del config.agents["echo"]
    connector.kill()
    wait_for_exit(supervisor)
    assert "no longer saved" in agents.log("echo").read_text()


def test_a_first_start_that_fails_is_not_repeated(agents):
    agents.add("broken", command="no-such-program")
    with pytest.raises(CommandError, match="did not start: no-such-program is not a program"):
        start_agent("broken")
    assert agents.state("broken").status == "stopped"


def test_checks_that_keep_failing_at_login_are_given_up(agents, monkeypatch):
    agents.add("broken", command="no-such-program")
    run_first(monkeypatch, "runner._KEEP_TRYING_FOR = 0.5")
    assert "keeps trying" in start_agent("broken", keep_trying=True)
    wait_for_status(agents, "broken", "stopped")
    assert "restarting in" not in agents.log("broken").read_text()


@pytest.mark.parametrize(
    ("target", "number"),
    [("connector", signal.SIGTERM), ("supervisor", signal.SIGTERM), ("supervisor", signal.SIGKILL)],
)
@pytest.mark.system
def test_a_signal_ends_both_processes(agents, target, number):
    agents.add("echo")
    connector, supervisor = start(agents, "echo")
    (connector if target == "connector" else supervisor).send_signal(number)
    wait_for_exit(connector, supervisor)
    assert agents.state("echo").status == "stopped"
    assert ("supervisor has gone" in agents.log("echo").read_text()) == (number == signal.SIGKILL)


@pytest.mark.system
@pytest.mark.parametrize("target", ["connector", "supervisor"])
def test_a_kill_leaves_no_program_behind(shell, agents, hub, target):
    agents.add("tree", hub, command=STUBBORN_TREE)
    connector, supervisor = start(agents, "tree")
    shell.start("call", "tree", "--task", "go", "--stream", until="started")
    family = [connector, *connector.children(recursive=True)]
    assert len(family) >= 5
    (connector if target == "connector" else supervisor).kill()
    wait_for_exit(*family)


def test_the_supervisor_is_small(agents):
    agents.add("echo")
    _, supervisor = start(agents, "echo")
    assert supervisor.memory_info().rss < 20 * 2**20
