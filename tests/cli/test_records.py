"""Data, attachments, records, statistics and storage, from the command."""

import asyncio
import json

import pytest

from roost import CallFailed, Chunk, NamedFile, Reset, Result, Usage
from roost_cli.calls.data import parse_data
from roost_cli.terminal import CommandError
from tests.support.people import Person
from tests.support.served import Served

pytestmark = pytest.mark.system


async def handler(request):
    yield Usage("m", 1200, 30, 1000, 0.5)
    yield "Let me look."
    yield Chunk("", "tool_start", "read", "t")
    yield Chunk("notes\x1b[2J", "tool_result", tool_call_id="t")
    yield " Wrong"
    yield Reset()
    if request.content == "fail":
        yield " Half"
        raise CallFailed("mine", "It broke")
    if request.content == "ask":
        await request.approve("May I?")
        await request.call(request.agent_id, "inner").text()
    files = [NamedFile(a.name, await request.read_attachment(a)) for a in request.attachments]
    yield Result(" Right", request.data, files)


class Terminal:
    """Runs the command in a thread, since the agent needs this event loop."""

    def __init__(self, shell, hub, person):
        shell.sign_in(hub, person.token)
        self.directory = shell.directory
        self._shell = shell

    def __getattr__(self, name):
        return lambda *arguments: asyncio.to_thread(getattr(self._shell, name), *arguments)


@pytest.fixture
async def served(scene, hub, owner):
    await (served := await Served.create(scene, hub, owner)).start(handler)
    return served


@pytest.fixture
def roost(served, shell, hub, owner):
    return Terminal(shell, hub, owner)


ASK = "call", "agent", "--task"


async def test_withdrawn_text_is_dropped_unless_it_was_printed(roost):
    assert await roost.ok(*ASK, "go") == "Let me look. Right\n"
    streamed = await roost.ok(*ASK, "go", "--stream", "--output-file", "reply")
    assert streamed == "Let me look. Wrong\n\n(The reply was restarted.)\n\n Right\n"
    assert (roost.directory / "reply").read_text() == "Let me look. Right"


async def test_data_and_files_go_there_and_back(roost):
    (roost.directory / "a b.txt").write_text("content")
    (roost.directory / "data.json").write_text('{"城": 1}', encoding="utf-16")
    flags = "--data", "@data.json", "--attach", "a b.txt", "--end-user", "u", "--with-files"
    lines = (await roost.ok(*ASK, "go", *flags, "--json")).splitlines()
    result, saved = map(json.loads, lines)
    assert (result["data"], result["usage"]["cost_usd"]) == ({"城": 1}, 0.5)
    assert saved["paths"] == ["agent-output/a_b.txt"]
    assert (roost.directory / saved["paths"][0]).read_text() == "content"
    shown = await roost.ok("calls", "show", result["call_id"])
    for part in (" for u\n", "Data sent", "Files sent\n  a b.txt", "Files returned\n  a b.txt"):
        assert part in shown


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("data.json", "write @PATH"),
        ("{'a': 1}", "line 1, column 2"),
        ("NaN", "not a JSON value"),
        ("1e999", "cannot be sent"),
        ('{"a": 1, "a": 2}', "two values"),
        ("[" * 100_000, "nested too deeply"),
        ("@no such file", "Cannot read"),
    ],
    ids=range(8),
)
def test_bad_data_is_explained(text, cause):
    with pytest.raises(CommandError, match=cause):
        parse_data(text, None)


async def test_a_failed_call_is_listed_shown_and_counted(roost, served, owner):
    await served.ended(failed := await served.call("fail"))
    await served.ended(await served.call("go"))
    _, row = (await roost.ok("calls", "list", "--failed", "--since", "1d")).splitlines()
    for part in ("agent", owner.login, "failed (mine)", "1,200 in, 30 out", "$0.5000", failed):
        assert part in row
    assert len(json.loads(await roost.ok("calls", "list", "--json", "--limit", "1"))) == 1
    shown = await roost.ok("calls", "show", failed)
    assert "It broke" in shown
    assert shown.endswith(
        "Steps\n  text       Let me look.\n  tool       read\n    result   notes\n"
        "  withdrawn  Wrong\n  text       Half\n\nPartial reply\n  Let me look. Half\n"
    )
    steps = json.loads(await roost.ok("calls", "show", failed, "--json"))["steps"]
    assert steps[1] == {"kind": "tool", "tool_name": "read", "result": "notes\x1b[2J"}
    _, agent, _, _, caller = (await roost.ok("stats")).splitlines()
    assert caller.startswith(owner.login)
    assert all("2,400 in (2,000 cached), 60 out  $1.00" in row for row in (agent, caller))
    assert "pass --agent" in await roost.fails("calls", "show", "unknown")
    assert "--since takes" in await roost.fails("calls", "list", "--since", "yesterday")
    assert "--state is one of" in await roost.fails("calls", "list", "--state", "done")


async def test_a_record_has_its_questions_and_calls_also_while_it_is_open(roost, served, owner):
    call = await served.call("ask")
    (question,) = await served.questions()
    shown = await roost.ok("calls", "show", call)
    assert all(part in shown for part in ("input_required", "tool       read", "Not answered"))
    await served.answer(question, "allow")
    await served.ended(call)
    shown = await roost.ok("calls", "show", call, "--agent", "agent")
    assert f"To the owner: May I?\n    Answered by {owner.login}: allow" in shown
    child = shown.partition("Calls that it made\n")[2].split()[0]
    assert f"{call} to agent" in await roost.ok("calls", "show", child)


async def test_an_owner_reads_only_calls_whose_callers_were_told(
    roost, served, owner, stranger, hub, new_shell
):
    await owner.update(served.identity, is_published=True)
    caller = Terminal(new_shell(), hub, stranger)
    ask = "call", served.identity.id, "--task", "private words", "--json"
    before = await caller.run(*ask)
    assert "yes" in await roost.ok("agents", "update", "agent", "--owner-reads-calls")
    after = await caller.run(*ask)
    notice = f"{owner.login}, who owns agent, can read your calls to it\n".encode()
    assert (before.stderr, after.stderr, (await roost.run(*ask)).stderr) == (b"", notice, b"")
    assert (await caller.run("chat", served.identity.id, "hi")).stderr.startswith(notice)
    assert "OWNER READS CALLS" in await caller.ok("discover", "--online", "--limit", "100")
    withheld, shown = [
        await roost.ok("calls", "show", json.loads(each.stdout)["call_id"])
        for each in (before, after)
    ]
    assert ("withheld" in withheld, "private words" in withheld) == (True, False)
    assert "private words" in shown


async def test_a_user_over_their_quota_can_free_it(scene, start_hub, shell):
    hub = start_hub(max_stored_bytes=100_000)
    served = await Served.create(scene, hub, owner := Person(scene, hub))
    await served.start(handler)
    roost = Terminal(shell, hub, owner)
    (roost.directory / "file").write_bytes(bytes(10_000))
    await roost.ok(*ASK, "go", "--attach", "file")
    await served.ended(call := await served.call("x" * 40_000))
    assert " of 97.7 KiB" in await roost.ok("status")
    (roost.directory / "file").write_bytes(bytes(70_000))
    assert "roost storage" in await roost.fails(*ASK, "go", "--attach", "file")
    assert "Calls to agent" in await roost.ok("storage")
    files = json.loads(await roost.ok("storage", "files", "--json"))
    await roost.ok("storage", "delete-files", *(each["id"] for each in files))
    delete = "storage", "delete-sessions", "--agent", "agent", "--older-than"
    assert b"Deleted 0 sessions" in (await roost.run(*delete, "1d", "--confirm")).stderr
    assert "cannot be undone" in await roost.fails(*delete, "0")
    assert b"Deleted 2 sessions" in (await roost.run(*delete, "0", "--confirm")).stderr
    assert "has not deleted them" in await roost.ok("calls", "show", call)
    assert "It broke" in await roost.fails(*ASK, "fail", "--attach", "file")


def test_an_agents_program_cannot_reach_the_accounts_records(shell, hub):
    shell.sign_in(hub)
    for command in ("calls list", "calls show id", "storage files", "storage delete-files id"):
        assert "inside an agent's call" in shell.fails(*command.split(), ROOST_AGENT_ID="an id")


def test_a_connector_on_loopback_gets_a_file_and_logs_no_token(shell, hub):
    shell.sign_in(hub)
    command = "sh -c 'cat $ROOST_ATTACHMENTS $ROOST_DATA'"
    connector = shell.connect("command", "--name", "cat", "--command", command)
    (shell.directory / "file").write_text("content ")
    flags = "--attach", "file", "--data", "[1]"
    assert shell.ok("call", "cat", "--task", "go", *flags) == "content [1]\n"
    assert "token=" not in connector.output()
