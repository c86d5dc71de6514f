"""Sessions and permissions, with small scripts standing in for the programs."""

import json
from pathlib import Path

import psutil
import pytest

from roost import CallFailed

CLAUDE = """
import json, os, pathlib, sys, uuid
def say(**line): print(json.dumps(line), flush=True)
resumed = [word[9:] for word in sys.argv if word.startswith("--resume=")]
memory = pathlib.Path.home() / (resumed[0] if resumed else uuid.uuid4().hex)
if resumed and not memory.exists(): sys.exit(1)
say(type="system", subtype="init", session_id=memory.name)
with memory.open("a") as file: file.write(sys.stdin.read().removeprefix("Message:\\n"))
say(type="stream_event", event={"delta": {"text": memory.read_text()}})
say(type="result")
"""

# Requests permission for the tool call that the message describes, and replies with the answer.
ACP = """
import json, os, sys
def send(**message): print(json.dumps({"jsonrpc": "2.0", **message}), flush=True)
def update(name, **fields):
    fields["sessionUpdate"] = name
    send(method="session/update", params={"sessionId": "s", "update": fields})
def say(text, kind="agent_message_chunk"): update(kind, content={"type": "text", "text": text})
for line in sys.stdin:
    request, result = json.loads(line), {"sessionId": "s"}
    if request["method"] == "initialize":
        result = {"protocolVersion": 1, "agentCapabilities": {"loadSession": "loads" in sys.argv}}
    elif request["method"] == "session/load":
        say("history")
    elif request["method"] == "session/prompt":
        action = request["params"]["prompt"][0]["text"].split()[1:]
        result = {"stopReason": "end_turn"}
        if action == ["pid"]: say("x" * 100_000, "agent_thought_chunk"); say(str(os.getpid()))
        elif action == ["crash"]: sys.exit(4)
        elif action == ["refuse"]: result = {"stopReason": "refusal"}
        elif action == ["invalid"]: result = {"stopReason": []}
        elif action == ["401"]:
            send(id=request["id"], error={"code": 401, "message": "no"}); continue
        else:
            if action[0] == "updates":
                *updates, call = json.loads(action[1])
            else:
                updates, call = [{"kind": action[0], "locations": [{"path": action[1]}]}], {}
            for name, fields in zip(["tool_call", "tool_call_update"], updates):
                update(name, toolCallId="t", title="t", **fields)
            kinds = ("allow_always", "allow_once", "reject_once")
            options = [{"optionId": kind, "name": kind, "kind": kind} for kind in kinds]
            asking = {"sessionId": "s", "toolCall": {"toolCallId": "t", **call}, "options": options}
            send(id="ask", method="session/request_permission", params=asking)
            answer = json.loads(next(sys.stdin))["result"]["outcome"]["optionId"]
            update("tool_call_update", toolCallId="t", status="completed"); say(answer)
    send(id=request["id"], result=result)
"""


async def test_a_session_is_its_callers_and_outlives_the_connector(machine):
    command = machine.python(CLAUDE)
    await machine.connect("claude", command, sandbox=False)
    assert await machine.ask("a") == "a"
    await machine.connect("claude", command, sandbox=False)
    assert await machine.ask("b") == "ab"
    assert await machine.ask("c", caller="another") == "c"
    assert await machine.ask("d", session="another") == "d"


async def test_a_session_that_the_program_has_lost_starts_anew_and_says_so(machine):
    await machine.connect("claude", machine.python(CLAUDE), sandbox=False)
    await machine.ask("a")
    (memory,) = machine.state.glob("*/home/[!.]*")
    memory.unlink()
    assert [chunk.kind for chunk in await machine.chunks("b")] == ["status", None]
    assert await machine.ask("c") == "bc"


async def test_a_program_gets_only_harmless_settings(machine, monkeypatch):
    monkeypatch.setenv("NAMED_BY_PROVIDER", "a key of another vendor")
    toml = 'model_provider="p"\nnotify=["x"]\nmodel_providers.p.env_key="NAMED_BY_PROVIDER"\n'
    machine.write(".codex/config.toml", f"\ufeff{toml}[mcp_servers.private]\ncommand='x'")
    await machine.connect("codex", "true", sandbox=False)
    settings = machine.adapter.owner_files().settings[".codex/config.toml"].decode()
    assert ("env_key" in settings, "notify" in settings, "mcp" in settings) == (True, False, False)
    assert "a key of another vendor" in machine.adapter.secrets()

    machine.write(".gemini/settings.json", '// note\n{"model": {"name": "m"}, "hooks": {},}')
    await machine.connect("gemini", "true", sandbox=False)
    settings = json.loads(machine.adapter.owner_files().settings[".gemini/settings.json"])
    assert (settings["model"], "hooks" in settings) == ({"name": "m"}, False)


async def test_an_acp_agent_gets_the_projects_settings_only_with_allow_all(machine):
    settings = {".gemini/settings.json", ".gemini/agents/a.md", ".codex/rules/a.rules"}
    others = {".gemini/skills/s/run.py", ".claude/CLAUDE.md", ".claude/rules/a.md", "settings.json"}
    for name in settings | others:
        machine.write(f"project/{name}")
    for allow, expected in [("edit", others), ("all", settings | others), ("read", others)]:
        await machine.connect("acp", machine.python(ACP, "loads"), sandbox=False, allow=allow)
        await machine.ask("pid")
        (workspace,) = machine.state.glob("*/workspace")
        files = filter(Path.is_file, workspace.rglob("*"))
        assert {str(path.relative_to(workspace)) for path in files} == expected


@pytest.mark.parametrize(
    ("allow", "granted"),
    [("read", "y-----"), ("edit", "y-y---"), ("all", "yyyyyy")],
)
async def test_an_acp_agent_is_granted_what_the_owner_allows(machine, allow, granted):
    await machine.connect("acp", machine.python(ACP, "loads"), sandbox=False, allow=allow)
    asked = ["read a", "read ../home", "edit a", "edit /a", "edit .gemini/a", "execute a"]
    answers = [{"allow_once": "y", "reject_once": "-"}[await machine.ask(a)] for a in asked]
    assert "".join(answers) == granted


def tool_call(kind, *paths, diff=None):
    call = {"kind": kind, "locations": [{"path": path} for path in paths]}
    return call | ({"content": [{"type": "diff", "path": diff, "newText": ""}]} if diff else {})


@pytest.mark.parametrize(
    ("updates", "granted"),
    [
        *(([tool_call(kind)], False) for kind in ("edit", "delete", "move", "read", "search")),
        ([{"kind": "edit"}], False),
        ([tool_call("read", "")], False),
        ([tool_call("edit", "~/a")], False),
        ([tool_call("edit", "file:///a")], False),
        ([tool_call("edit", "a\0")], False),
        ([tool_call("edit", "sub/.git/config")], False),
        ([tool_call("move", "a")], False),
        ([tool_call("edit", "a", diff="/a")], False),
        ([tool_call("edit", "a"), tool_call("edit", "/a"), {}], False),
        ([tool_call("read", "a"), {"kind": "execute"}, {}], False),
        ([tool_call("think")], True),
        ([tool_call("move", "a", "b")], True),
        ([tool_call("edit", diff="a")], True),
        ([tool_call("edit"), tool_call("edit", "a"), {}], True),
    ],
)
async def test_an_acp_request_must_name_every_path_that_it_touches(machine, updates, granted):
    """The last of `updates` is the permission request, and the others come before it."""
    await machine.connect("acp", machine.python(ACP, "loads"), sandbox=False, allow="edit")
    answer = await machine.ask(f"updates {json.dumps(updates, separators=(',', ':'))}")
    assert answer == ("allow_once" if granted else "reject_once")


async def test_an_acp_agent_that_loads_sessions_runs_only_for_its_turn(machine):
    await machine.connect("acp", machine.python(ACP, "loads"), sandbox=False)
    for _ in range(2):
        thought, pid = await machine.chunks("pid")
        assert (thought.kind, len(thought.delta)) == ("thinking", 100_000)
        assert not psutil.pid_exists(int(pid.delta))


async def test_acp_agents_that_cannot_load_sessions_stay_running_up_to_a_limit(machine):
    await machine.connect("acp", machine.python(ACP), sandbox=False)
    pid = await machine.ask("pid")
    assert await machine.ask("pid") == pid
    others = [int(await machine.ask("pid", session=str(number))) for number in range(10)]
    assert not psutil.pid_exists(int(pid))
    assert (await machine.chunks("pid"))[0].kind == "status"
    await machine.connector.close()
    assert not any(map(psutil.pid_exists, others))


@pytest.mark.parametrize(
    ("action", "code", "cause"),
    [
        ("401", "auth_failed", "no"),
        ("crash", "adapter_crash", "4"),
        ("refuse", "adapter_crash", "refusal"),
        ("invalid", "adapter_crash", "not valid ACP"),
    ],
)
async def test_an_acp_agents_failure_is_named(machine, action, code, cause):
    await machine.connect("acp", machine.python(ACP), sandbox=False)
    with pytest.raises(CallFailed, match=cause) as failure:
        await machine.ask(action)
    assert failure.value.code == code
