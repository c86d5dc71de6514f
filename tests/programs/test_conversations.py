"""Each real program, through the hub, the connector and the sandbox."""

import asyncio
import contextlib
import json
import re

import psutil
import pytest

from roost import CallFailed
from testbed.processes import is_running
from tests.programs.model import Answer
from tests.programs.owners import API_KEY, Acp, Claude, Codex, Gemini, OpenClaw, OpenClaw3
from tests.support.scene import until
from tests.support.wire import Identity

pytestmark = [pytest.mark.programs, pytest.mark.timeout(600)]


def joined(chunks, kind="text"):
    return "".join(chunk.delta for chunk in chunks if (chunk.kind or "text") == kind)


async def streams_before_the_model_has_finished(machine, model):
    model.plan(Answer(("Hello ", "from the ", "mock."), pause=(pause := asyncio.Event())))
    text = ""
    async with machine.client() as client:
        async for chunk in client.call("agent", "Say hello"):
            text += joined([chunk])
            if "Hello" in text:
                pause.set()
    assert text == "Hello from the mock."
    assert API_KEY in str(model.requests[-1].headers)


async def reports_thinking_and_a_tool_call(machine, model):
    checking = Answer(("Check", "ing."), tool=machine.reading("note.txt"))
    model.plan(checking, Answer(thinking="Let me think."))
    chunks = await machine.ask()
    assert joined(chunks) == "Checking.\n\nDone."
    if type(machine) is not OpenClaw3:  # It sends none.
        assert joined(chunks, "thinking").count("Let me think.") == 1
    tool = [chunk for chunk in chunks if chunk.tool_call_id]
    assert [chunk.kind for chunk in tool] == ["tool_start", "tool_input", "tool_result"]
    assert len({chunk.tool_call_id for chunk in tool}) == 1
    assert "note.txt" in str(json.loads(tool[1].delta))
    assert "NOTE_CONTENT" in model.requests[-1].body.decode()


async def carries_a_conversation_through_a_restart(machine, model):
    model.plan(*(Answer((f"REPLY_{number}",)) for number in range(4)))
    await machine.ask("QUESTION_0")
    session = machine.call.session_key
    assert joined(await machine.ask("QUESTION_1", session_key=session)) == "REPLY_1"
    await asyncio.to_thread(machine.connector.stop)
    await machine.connect()
    assert joined(await machine.ask("QUESTION_2", session_key=session)) == "REPLY_2"
    for earlier in ("QUESTION_0", "REPLY_0", "QUESTION_1", "REPLY_1"):
        assert earlier in model.requests[-1].body.decode()
    await machine.ask("Another session")
    assert "QUESTION_0" not in model.requests[-1].body.decode()


async def takes_commands_flags_and_references_as_text(machine, model):
    for text in ("/init", "--version", "@note.txt"):
        model.plan(Answer(("Just text.",)))
        assert joined(await machine.ask(text)) == "Just text."
        assert f"Message:\\n{text}" in model.requests[-1].body.decode()
        assert "NOTE_CONTENT" not in model.requests[-1].body.decode()


async def is_given_attachments(machine, model, scene, files):
    files.answer = b"ATTACHED_CONTENT"
    (agent,) = json.loads(machine.shell.ok("status", "--json"))["agents"]
    attachments = [{"name": "given.txt", "url": files.url, "type": "text/plain"}]
    model.plan(Answer())
    await (
        await scene.relay(machine.hub, Identity(agent["id"], ""), attachments=attachments)
    ).text()
    if not isinstance(machine, OpenClaw):
        path = re.search(r"attachments/\w+/given.txt", model.requests[-1].body.decode())[0]
        model.plan(Answer(tool=machine.reading(path)), Answer())
        await (await scene.relay(machine.hub, Identity(agent["id"], ""))).text()
    assert "ATTACHED_CONTENT" in model.requests[-1].body.decode()


async def stops_when_cancelled(machine, model):
    model.plan(Answer(("Starting ", "on it ", "never"), pause=asyncio.Event()))
    async with machine.client() as client:
        async for chunk in client.call("agent", "Go on for ever"):
            if chunk.is_text:
                descendants = machine.connector.family()[1:]
                break
    await until(lambda: not any(map(is_running, descendants)))
    if type(machine) is not OpenClaw3:  # It has no working way to abort a run.
        await until(model.disconnected.is_set)


async def names_a_refused_key(machine, model):
    model.plan(Answer(status=401))
    with pytest.raises(CallFailed, match=r"401|api key|API key") as failure:
        await machine.ask()
    assert failure.value.code == "auth_failed"


@pytest.mark.parametrize("kind", [Claude])
async def test_a_reply_goes_on_through_a_kill_of_the_hub(kind, shell, start_hub, model):
    machine, text = kind(shell, hub := start_hub(), model), ""
    await machine.connect()
    model.plan(Answer(("before ", "after"), pause=(pause := asyncio.Event())))
    async with machine.client() as client:
        async for chunk in client.call("agent", "Go"):
            text += joined([chunk])
            if not pause.is_set():
                hub.kill()
                pause.set()
                await asyncio.to_thread(hub.start)
    assert text == "before after"


@pytest.mark.parametrize("kind", [Claude])
@pytest.mark.parametrize("ending", ["cancel", "timeout", "roost stop", "kill -9"])
async def test_a_running_tool_does_not_outlive_its_call(machine, model, scene, ending):
    def sleeping():
        with contextlib.suppress(psutil.NoSuchProcess):
            return any(process.name() == "sleep" for process in machine.connector.family())

    await machine.connect("--allow", "all", "--idle-timeout", 10 if ending == "timeout" else 100)
    model.plan(Answer(tool=machine.running("setsid sleep 100 & wait")))
    asking = scene.spawn(machine.ask())
    await until(sleeping)
    descendants = machine.connector.family()[1:]
    match ending:
        case "cancel":
            asking.cancel()
        case "timeout":
            with pytest.raises(CallFailed, match="--idle-timeout"):
                await asking
        case "roost stop":
            machine.shell.ok("stop", "agent")
        case "kill -9":
            machine.connector.kill()
    await until(lambda: not any(map(is_running, descendants)))
    asking.cancel()


@pytest.mark.parametrize("kind", [Claude, Codex, Gemini, Acp, OpenClaw, OpenClaw3])
async def test_a_program_works_as_an_agent(machine, model, scene, receiver):
    """In one test, because a gateway takes long to start."""
    await machine.connect("--attachments-from", "127.0.0.1")
    await is_given_attachments(machine, model, scene, receiver)
    await streams_before_the_model_has_finished(machine, model)
    await reports_thinking_and_a_tool_call(machine, model)
    await carries_a_conversation_through_a_restart(machine, model)
    await takes_commands_flags_and_references_as_text(machine, model)
    await stops_when_cancelled(machine, model)
    await names_a_refused_key(machine, model)
