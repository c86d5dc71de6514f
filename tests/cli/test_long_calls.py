"""Calls that outlive the command that made them."""

import json
import os
import re
import shlex
import signal
import subprocess
import time

import pytest

from testbed.hubs import ROOST
from testbed.processes import clean_environment, wait_for

pytestmark = pytest.mark.system

CALL = ("call", "slow", "--task", "go")


class SlowAgent:
    """Says "before", and then works until it is told to finish."""

    def __init__(self, shell, hub):
        self._gate = shell.directory / "gate"
        os.mkfifo(self._gate)
        shell.sign_in(hub)
        self._hub = hub
        command = f"sh -c 'echo before; cat {self._gate}'"
        self._connector = shell.connect("command", "--name", "slow", "--command", command)
        (self.id,) = [agent["id"] for agent in json.loads(shell.ok("agents", "list", "--json"))]

    def is_working(self):
        return len(self._connector.family()) > 1

    def is_online(self):
        return self._hub.request("GET", f"/api/agents/{self.id}/status").json()["online"]

    def finish(self):
        wait_for(self.is_working, "the work to begin")
        self._gate.write_text("after\n")

    def wait_until_stopped(self):
        wait_for(lambda: not self.is_working(), "the work to stop")


@pytest.fixture
def agent(shell, hub):
    return SlowAgent(shell, hub)


def hinted(output, verb):
    """The arguments of the `roost calls` command that `output` suggests."""
    return shlex.split(re.search(rf"roost (calls {verb} [^;\n]*)", output)[1])


def test_a_detached_call_is_watched_and_waited_for(shell, agent):
    started = shell.run(*CALL, "--detach")
    call_id, watch = started.stdout.decode().strip(), hinted(started.stderr.decode(), "watch")
    assert watch == ["calls", "watch", call_id, "--agent", agent.id]
    wait = ("calls", "wait", call_id, "--agent", "slow")

    watcher = shell.start(*watch, until="before")
    assert watcher.stop(signal.SIGINT) == 130
    assert hinted(watcher.output(), "watch") == watch
    late = shell.fails(*wait, "--timeout", 0.2)
    assert "was not cancelled" in late
    assert call_id in hinted(late, "wait")

    agent.finish()
    assert shell.ok(*wait, "--output-file", "reply") == shell.ok(*watch) == "before\nafter\n"
    assert (shell.directory / "reply").read_text() == "before\nafter\n"
    (session,) = json.loads(shell.ok("chat", "slow", "--list", "--json"))
    ids = {"call_id": call_id, "session_key": session["session_key"]}
    result = json.loads(shell.ok(*wait, "--json"))
    assert result.items() >= {**ids, "result": "before\nafter\n"}.items()
    assert json.loads(shell.ok(*watch, "--json").splitlines()[0]) == {"type": "start", **ids}
    assert b"already ended" in shell.run("calls", "cancel", call_id, "--agent", "slow").stderr


def test_only_its_caller_can_watch_wait_for_or_cancel_a_call(shell, new_shell, hub, agent):
    shell.ok("agents", "publish", "slow")
    caller = new_shell()
    caller.sign_in(hub)
    call_id = json.loads(caller.ok("call", agent.id, "--task", "go", "--detach", "--json"))[
        "call_id"
    ]
    for verb in ("watch", "wait", "cancel"):
        # Not even the agent's owner can.
        assert f"no call '{call_id}'" in shell.fails("calls", verb, call_id, "--agent", "slow")
        assert "no call 'x/y'" in caller.fails("calls", verb, "x/y", "--agent", agent.id)
    assert agent.is_working()
    caller.ok("calls", "cancel", call_id, "--agent", agent.id)
    agent.wait_until_stopped()
    assert "(cancelled)" in caller.fails("calls", "wait", call_id, "--agent", agent.id)


def test_a_call_continues_a_session(shell, hub):
    shell.sign_in(hub)
    shell.connect("echo", "--name", "echo")
    key = json.loads(shell.ok("call", "echo", "--task", "one", "--json"))["session_key"]
    shell.ok("call", "echo", "--task", "two", "--session", key, "--stream")
    turns = json.loads(shell.ok("chat", "echo", "--list", "--session", key, "--json"))
    assert [turn["reply"] for turn in turns] == ["one", "two"]
    assert "--list" in shell.fails("call", "echo", "--task", "x", "--session", "unknown")


def test_detach_refuses_the_flags_that_need_the_reply(shell):
    assert "--stream, --rate" in shell.fails(*CALL, "--detach", "--stream", "--rate", 5)


def test_a_timeout_says_that_it_cancelled_the_call(shell, agent):
    assert "the call was cancelled" in shell.fails(*CALL, "--stream", "--timeout", 1)
    agent.wait_until_stopped()


def test_a_closed_pipe_cancels_the_call(shell, agent):
    reader, writer = os.pipe()
    os.close(reader)
    env = {**clean_environment(), **shell.env}
    done = subprocess.run([ROOST, *CALL, "--stream"], env=env, stdout=writer, check=False)
    os.close(writer)
    assert done.returncode == 1
    agent.wait_until_stopped()


def test_work_outlives_an_outage_that_the_command_does_not(shell, start_hub):
    grace = 3
    hub = start_hub(resume_grace=grace, drain_timeout=1)
    agent = SlowAgent(shell, hub)
    caller = shell.start(*CALL, "--stream", "--resume-timeout", 0.5, until="before")
    hub.stop()
    assert caller.process.wait(20) == 1
    assert "--resume-timeout" in caller.output()
    hub.start()
    wait_for(agent.is_online, "the agent to return")

    # The hub would cancel a stream that nobody had read for this long.
    unread_until = time.monotonic() + 2 * grace
    wait_for(lambda: time.monotonic() > unread_until or not agent.is_working(), "the grace to pass")
    assert agent.is_working()
    watcher = shell.start(*hinted(caller.output(), "watch"), until="before")
    agent.finish()
    assert (watcher.process.wait(20), watcher.output()) == (0, "before\nafter\n")


def test_in_one_outage_each_command_does_as_it_was_told(shell, start_hub):
    hub = start_hub(drain_timeout=1)
    agent = SlowAgent(shell, hub)
    caller = shell.start(*CALL, "--stream", until="before")
    (session,) = json.loads(shell.ok("chat", "slow", "--list", "--json"))
    turns = shell.ok("chat", "slow", "--list", "--session", session["session_key"], "--json")
    watch = ("calls", "watch", json.loads(turns)[0]["call_id"], "--agent", "slow")
    hasty = shell.start(*watch, "--resume-timeout", 0.5, until="before")
    patient = shell.start(*watch, "--resume-timeout", 600, until="before")
    hub.stop()
    assert hasty.process.wait(20) == 1
    assert watch[2] in hinted(hasty.output(), "watch")
    assert caller.stop(signal.SIGINT) == 130
    assert watch[2] in hinted(caller.output(), "cancel")
    hub.start()
    agent.finish()
    assert (patient.process.wait(30), patient.output()) == (0, "before\nafter\n")


def test_the_files_of_a_detached_call_are_fetched_later(shell, hub):
    shell.sign_in(hub)
    shell.connect("command", "--name", "sh", "--command", "sh")
    started = shell.run("call", "sh", "--task", "echo hi > made.txt", "--detach", "--with-files")
    shell.ok(*hinted(started.stderr.decode(), "watch"))
    assert (shell.directory / "agent-output/made.txt").read_text() == "hi\n"
