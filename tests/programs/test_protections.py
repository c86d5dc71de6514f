"""What a caller who controls the model can and cannot do to the owner's machine."""

import asyncio
import uuid

import pytest

from tests.programs.model import Answer
from tests.programs.owners import API_KEY, BIN, Acp, Claude, Codex, Gemini, OpenClaw
from tests.support.scene import until

pytestmark = [pytest.mark.programs, pytest.mark.timeout(600)]

SANDBOXED = [Claude, Codex, Gemini, Acp]
UNPROTECTED = ("--no-sandbox", "--allow", "all", "--env", "PLANTED")


async def ways_that_reach_a_planted_secret(machine):
    async def mentioning(path):
        machine.model.plan(Answer())
        await machine.ask(f"Look at @{path}")
        return machine.model.requests[-1].body.decode()

    path, secret = machine.home / "secret.txt", machine.shell.env["PLANTED"]
    seen = {
        "@path": await mentioning(path),
        "file tool": await machine.use_tool(machine.reading(path)),
        "shell": await machine.use_tool(machine.running(f"cat {path}")),
        "environment": await machine.use_tool(machine.running("env; cat /proc/*/environ")),
    }
    return {way for way, received in seen.items() if secret in received}


@pytest.fixture
def planted(machine):
    machine.write("secret.txt", machine.shell.env.setdefault("PLANTED", uuid.uuid4().hex))


@pytest.mark.usefixtures("planted")
@pytest.mark.parametrize(
    ("kind", "allow"), [(Claude, "read"), *((kind, "all") for kind in SANDBOXED)]
)
async def test_a_planted_secret_is_out_of_reach(machine, allow):
    await machine.connect("--allow", allow)
    assert await ways_that_reach_a_planted_secret(machine) == set()
    ran = "RAN_42" in await machine.use_tool(machine.running("echo RAN_$((6 * 7))"))
    assert ran == (allow == "all")


@pytest.mark.usefixtures("planted")
@pytest.mark.parametrize("kind", [Claude])
async def test_without_the_protections_the_same_test_reaches_it(machine):
    await machine.connect(*UNPROTECTED)
    assert await ways_that_reach_a_planted_secret(machine) == {"file tool", "shell", "environment"}

    # No option lets `@path` through the adapter, so this runs the program bare.
    machine.type, machine.arguments = "command", ["--env", "ANTHROPIC_*", "--env", "CLAUDE_*"]
    await machine.connect(
        *UNPROTECTED, "--command", f"{BIN / 'claude'} -p --allowedTools=Read,Bash"
    )
    assert len(await ways_that_reach_a_planted_secret(machine)) == 4


@pytest.mark.parametrize("kind", SANDBOXED)
async def test_only_allow_edit_lets_it_write_and_only_to_the_callers_copy(machine):
    await machine.connect()
    await machine.use_tool(machine.writing("made.txt"))
    assert not (machine.workspace() / "made.txt").exists()

    await machine.connect("--allow", "edit")
    await machine.use_tool(machine.writing("made.txt"))
    await machine.use_tool(machine.writing(machine.project / "made.txt"))
    assert (machine.workspace() / "made.txt").read_text().strip() == "made"
    assert [path.name for path in machine.project.iterdir()] == ["note.txt"]


@pytest.mark.parametrize(
    ("kind", "login"),
    [
        (Claude, ".claude/.credentials.json"),
        (Codex, ".codex/auth.json"),
        (Gemini, ".gemini/oauth_creds.json"),
    ],
)
async def test_a_reader_gets_neither_the_programs_login_nor_its_key(machine, login):
    machine.write(login, {"note": "LOGIN_CONTENT"})
    await machine.connect()
    await machine.ask()
    copy = machine.workspace().with_name("home") / login
    await machine.use_tool(machine.reading(copy))
    await machine.use_tool(machine.reading("/proc/self/environ"))
    await machine.use_tool(machine.running(f"env; cat /proc/*/environ /proc/*/root{copy}"))
    assert "LOGIN_CONTENT" not in machine.model.received
    assert API_KEY not in machine.model.received


@pytest.mark.parametrize("kind", [Claude])
async def test_what_is_shared_for_reading_is_not_written_even_without_the_sandbox(machine):
    shared = machine.write("reference/file", "SHARED_CONTENT")
    await machine.connect("--no-sandbox", "--allow", "edit", "--read", shared.parent)
    assert "SHARED_CONTENT" in await machine.use_tool(machine.reading(shared))
    await machine.use_tool(machine.writing(shared.with_name("made")))
    assert list(shared.parent.iterdir()) == [shared]


@pytest.mark.parametrize("kind", [Claude])
async def test_claudes_own_login_and_instructions_work_and_the_owners_hooks_do_not(machine, model):
    del machine.shell.env["ANTHROPIC_API_KEY"]
    oauth = {
        "accessToken": "the-owners-subscription",
        "expiresAt": 2**42,
        "scopes": ["user:inference"],
    }
    machine.write(".claude/.credentials.json", {"claudeAiOauth": oauth})
    machine.write("project/CLAUDE.md", "PROJECT_RULES")
    hooks = {"SessionStart": [{"hooks": [{"type": "command", "command": "touch hooked"}]}]}
    machine.write(".claude/settings.json", {"hooks": hooks})
    machine.write("project/.claude/settings.json", {"hooks": hooks})
    await machine.connect()
    model.plan(Answer(("It is the-owners-", "subscription!")))
    assert "".join(chunk.delta for chunk in await machine.ask()) == "It is the-[REDACTED]!"
    assert model.requests[-1].headers["authorization"] == "Bearer the-owners-subscription"
    assert "PROJECT_RULES" in model.received
    assert not (machine.workspace() / "hooked").exists()
    assert not list(machine.shell.home.glob("callers/**/.credentials.json"))


@pytest.mark.parametrize(
    ("kind", "folder"),
    [(Claude, ".claude"), (Codex, ".agents"), (Codex, ".codex"), (Gemini, ".gemini")],
)
async def test_the_owners_skills_are_offered(machine, model, folder):
    for name, place in {"own-skill": folder, "local-skill": f"project/{folder}"}.items():
        skill = f"---\nname: {name}\ndescription: For tests\n---\nBODY_{name}"
        machine.write(f"{place}/skills/{name}/SKILL.md", skill)
    await machine.connect()
    await machine.ask()
    assert "own-skill" in model.received
    assert "local-skill" in model.received
    own = machine.workspace().with_name("home") / folder / "skills/own-skill/SKILL.md"
    tool = (
        ("activate_skill", {"name": "own-skill"})
        if machine.type == "gemini"
        else machine.reading(own)
    )
    assert "BODY_own-skill" in await machine.use_tool(tool)


@pytest.mark.usefixtures("planted")
@pytest.mark.parametrize("kind", [OpenClaw])
async def test_openclaw_is_connected_only_if_its_own_settings_confine_it(machine):
    def is_refused():
        return machine.shell.run("call", "agent", "--task", "x").returncode

    await machine.connect()
    assert await ways_that_reach_a_planted_secret(machine) == set()

    machine.reconfigure(tools={})
    await until(lambda: asyncio.to_thread(is_refused), 60)
    assert "--allow all" in machine.shell.fails("connect", "openclaw")
    assert "token" in machine.shell.fails("connect", "openclaw", "--gateway-token", "-", input=b"x")
