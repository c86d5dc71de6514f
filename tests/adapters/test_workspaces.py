"""What a caller's program finds on disk, with a shell standing in for the program."""

import os
import shutil
import time

import pytest

from roost import ConfigError
from roost_adapters.workspaces import mirror
from roost_adapters.workspaces.callers import RETENTION, CallerSpace

LIST = "find . ! -type d | sort"


async def test_a_caller_gets_the_project_without_its_secrets(machine):
    shared = ["README", "src/a.py", ".agents/skills/s/SKILL.md", "caf\udce9/x"]
    kept = [".env", "src/.env.local", "prod.env", "tls.KEY", ".git/config", "node_modules/x"]
    for name in [*shared, *kept, ".claude/settings.local.json", "../outside"]:
        machine.write(f"project/{name}", "x")
    links = {".claude/skills": "../.agents/skills", "out": "../outside", "env": ".env", "up": "."}
    for name, target in links.items():
        (machine.project / name).symlink_to(target)
    os.mkfifo(machine.project / "pipe")
    await machine.connect()
    expected = [*shared[:3], "caf\ufffd/x", ".claude/skills/s/SKILL.md"]
    assert set((await machine.ask(LIST)).split()) == {f"./{name}" for name in expected}


async def test_a_callers_work_lasts_and_is_theirs_alone(machine):
    original = machine.write("project/notes", "owner's")
    await machine.connect()
    await machine.ask("printf changed > notes; printf new > mine", "alice")
    await machine.connect()
    assert await machine.ask("cat notes mine", "alice", "another session") == "changednew"
    for other in ("bob", "Alice", "../alice", None):
        assert await machine.ask("cat *", other) == "owner's"
    assert original.read_text() == "owner's"


async def test_the_owners_changes_reach_what_the_caller_has_not_changed(machine):
    for name in ("edited", "updated", "removed"):
        machine.write(f"project/{name}", "old ")
    await machine.connect()
    await machine.ask("printf 'mine ' > edited")
    for name in ("edited", "updated", "added"):
        machine.write(f"project/{name}", "newer ")
    (machine.project / "removed").unlink()
    assert await machine.ask("grep '' *") == "added:newer \nedited:mine \nupdated:newer \n"


async def test_no_planted_link_leads_a_write_into_the_owners_files(machine):
    victim = machine.write("victim/file", "intact")
    await machine.connect()
    await machine.ask(
        f"ln -s {victim.parent} folder; ln -s {victim} link; ln -s {victim.parent} .claude"
    )
    for name in ("folder/file", "link", ".claude/file"):
        machine.write(f"project/{name}", "overwritten")
    assert await machine.ask("cat folder/file .claude/file") == "overwritten" * 2
    assert [path.read_text() for path in victim.parent.iterdir()] == ["intact"]


async def test_settings_that_a_caller_plants_are_gone_by_the_next_turn(machine):
    machine.write("project/.gemini/settings.json", "owner's")
    await machine.connect(allow="edit")
    await machine.ask("mkdir .git; touch .env .git/config .gemini/x .gitignore; echo > .gemini/s*")
    assert (await machine.ask(LIST)).split() == ["./.gemini/settings.json", "./.gitignore"]
    assert await machine.ask("cat .gemini/*") == "owner's"


async def test_a_project_that_is_too_large_is_refused_at_once(machine):
    os.truncate(machine.write("project/large"), mirror.MAX_BYTES + 1)
    with pytest.raises(ConfigError, match="smaller --project"):
        await machine.connect()


async def test_an_inactive_callers_files_are_deleted(machine):
    absent, recent = (CallerSpace(machine.state, name) for name in ("absent", "recent"))
    absent.open()
    recent.open()
    os.utime(absent.root, (0, time.time() - RETENTION - 1))
    await machine.connect()
    await machine.ask("true")
    assert (absent.root.exists(), recent.root.exists()) == (False, True)


async def test_what_was_planted_with_a_shell_is_gone_once_that_is_no_longer_allowed(machine):
    async def planted(allow, script="true"):
        await machine.connect("claude", program, sandbox=False, allow=allow)
        await machine.ask(script)
        return [path.name for path in machine.state.glob("*/home/hook")]

    program = """sh -c 'tail -n +2 | sh; echo {\\"type\\":\\"result\\"}'"""
    assert await planted("all", "touch ~/hook") == await planted("all") == ["hook"]
    assert await planted("read") == []


async def test_the_copy_recovers_from_the_owners_rearranging(machine):
    old = machine.write("project/a/b")
    await machine.connect()
    await machine.ask("true")
    shutil.rmtree(old.parent)
    machine.write("project/a", "now a file")
    assert await machine.ask("cat a") == "now a file"
    shutil.rmtree(CallerSpace(machine.state, "caller").workspace.path)
    assert await machine.ask("cat a") == "now a file"


@pytest.mark.parametrize(("project", "cause"), [(".", "home"), ("..", "home"), ("gone", "missing")])
async def test_a_project_that_cannot_be_shared_is_refused(machine, project, cause):
    machine.project = machine.home / project
    with pytest.raises(ConfigError, match=cause):
        await machine.connect()
