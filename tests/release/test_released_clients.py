"""The agent, the client and the command of release 0.1, against this hub."""

import asyncio
import json
import os
import re
from pathlib import Path

import pytest

from roost_hub.store.startup import FORMAT_VERSION
from testbed.hubs import ROOST
from testbed.processes import Service
from tests.release.released_programs import start_agent, start_caller
from tests.support.scene import until

pytestmark = pytest.mark.system


@pytest.fixture
def shell(released_shell, hub, owner):
    released_shell.env |= {"ROOST_URL": hub.url, "ROOST_TOKEN": owner.token}
    return released_shell


def test_the_release_runs_none_of_this_trees_code(shell, release):
    assert shell.ok("--version") == f"roost {release.version}\n"
    program = "import roost, roost_hub, roost_protocol as p; print(roost, roost_hub, p)"
    (python := shell.start("-c", program, program=release.python)).process.wait(60)
    assert python.output().count(str(release.python.parent)) == 3


@pytest.mark.timeout(600)
@pytest.mark.parametrize("file", ["sdk/test_agent_and_client.py", "cli/test_connect_and_call.py"])
def test_the_releases_own_relay_tests_pass(release, stack, tmp_path, file):
    """They include resuming after a cut or silent socket, and after a kill of the hub."""
    launcher = Path(__file__).with_name("run_released_tests.py")
    this_hub = ROOST, os.environ.get("PYTHONPATH", "")
    options = "-p", "no:cacheprovider", "--basetemp", tmp_path / "t"
    command = [release.python, launcher, *this_hub, *options, f"tests/{file}"]
    tests = stack.enter_context(Service(command, tmp_path / "log", directory=release.source))
    assert tests.process.wait(550) == 0, tests.output()

    # Their stores show that the hubs were this tree's.
    journals = [*tmp_path.glob("t/**/appendonlydir/*.incr.aof")]
    formats = {re.search(rb"{format}\s+\$\d+\s+(\d+)", each.read_bytes())[1] for each in journals}
    assert formats == {b"%d" % FORMAT_VERSION}


def test_the_command_chats_with_the_connector(shell):
    shell.connect("command", "--name", "count", "--command", "sh -c 'cat >> heard; cat heard'")
    start, *_ = map(json.loads, shell.ok("chat", "count", "one", "--json").splitlines())
    assert shell.ok("chat", "count", "two", "--session", start["session_key"]).split() == ["onetwo"]


@pytest.mark.parametrize("kind", ["sdk", "connector"])
async def test_an_agent_serves_the_calls_that_were_queued_for_it(shell, release, owner, kind):
    agent = await owner.create("gated")
    tasks = ["first", "second", "third"]
    for task in tasks:
        (shell.directory / task).touch()
        assert (await owner.call(agent, task, request_id=task, queue_for=600))["state"] == "queued"

    if kind == "sdk":
        serving = await asyncio.to_thread(start_agent, shell, release)
    else:
        await asyncio.to_thread(shell.connect, "echo", "--name", "gated")

    for task in tasks:

        async def result(task=task):
            status = await owner.json("GET", f"/api/agents/{agent.id}/task-status/{task}")
            return status["status"] != "running" and status

        assert (await until(result))["result"] == ("before, after" if kind == "sdk" else task)
    if kind == "sdk":
        served = [line for line in serving.output().splitlines() if line.startswith("Serving")]
        assert served == [f"Serving {task}" for task in tasks]


@pytest.mark.parametrize("form", ["sdk", "call", "call --stream", "chat"])
async def test_a_caller_never_meets_a_question(shell, release, owner, form):
    agent = await owner.connect()
    if form == "sdk":
        caller = start_caller(shell, release, agent.id, "go")
    else:
        task = ["go"] if form == "chat" else ["--task", "go"]
        caller = shell.start(*form.split(), agent.id, *task)
    message = await agent.expect("message")
    assert "interactive" not in message

    await agent.chunk(message, "before, ")
    await agent.answer("question", message, question_id="q", prompt="Which one?", kind="input")
    answer = await agent.expect("answer")
    assert (answer["question_id"], answer["answer"], answer["by"]) == ("q", None, None)
    await agent.chunk(message, "after")
    await agent.done(message)
    assert await asyncio.to_thread(caller.process.wait, 30) == 0
    assert "before, after" in caller.output()
    assert "Which one?" not in caller.output()
