import json

import pytest
from typer.testing import CliRunner

from roost.config import QueueLimits, load_config
from roost_cli.main import app
from roost_cli.terminal import CommandError
from testbed.processes import wait_for
from tests.support.local_agents import LocalAgents


@pytest.fixture(autouse=True)
def agents(shell, stack):
    return LocalAgents(shell, stack)


def roost(line):
    return CliRunner().invoke(app, line, catch_exceptions=False).stdout


def test_limits_are_set_shown_and_reset():
    roost("runtime set --queue-wait-timeout 30 --queue-max-length 0")
    roost("config --max-concurrent 3")
    assert load_config().runtime == QueueLimits(3, 30_000, 0)
    assert "30 s" in roost("config --show")
    assert json.loads(roost("runtime show --json"))["max_active_requests"] == 3
    roost("config --reset --max-concurrent 4")
    assert load_config().runtime == QueueLimits(4, 600_000, 1000)
    roost("runtime reset")
    assert load_config().runtime == QueueLimits(10, 600_000, 1000)


def test_the_highest_limits_can_be_read_back():
    roost("runtime set --max-active-requests 10000 --queue-wait-timeout 86400")
    roost("runtime set --queue-max-length 100000")
    assert load_config().runtime == QueueLimits(10_000, 86_400_000, 100_000)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("config --max-concurrent 0", "--max-concurrent .* 1 to 10000"),
        ("runtime set --max-active-requests 10001", "1 to 10000"),
        ("runtime set --max-active-requests 5 --queue-wait-timeout 86401", "1 to 86400"),
        ("runtime set --queue-max-length -1", "0 to 100000"),
        ("runtime set", "Give at least one of"),
    ],
)
def test_a_limit_out_of_range_changes_nothing(line, cause):
    with pytest.raises(CommandError, match=cause):
        roost(line)
    assert load_config().runtime == QueueLimits()


@pytest.mark.system
def test_running_agents_share_the_queue_and_follow_its_limits(shell, agents, hub):
    shell.sign_in(hub)
    shell.connect("command", "--name", "slow", "--command", "sh -c 'echo started; sleep 100'")
    shell.connect("echo", "--name", "echo")
    shell.ok("runtime", "set", "--max-active-requests", 1, "--queue-max-length", 1)
    shell.start("call", "slow", "--task", "go", "--stream", until="started")
    waiting = shell.start("call", "echo", "--task", "at last", "--stream")
    wait_for(lambda: agents.state("echo").waiting, "the call to wait")
    assert [(each["active"], each["waiting"]) for each in agents.listed().values()] == [
        (0, 1),
        (1, 0),
    ]
    refusal = shell.fails("call", "echo", "--task", "one too many")
    assert "agent_busy" in refusal
    assert "queue_max_length" in refusal
    agents.process("slow").kill()
    assert (waiting.process.wait(20), waiting.output()) == (0, "at last\n")
