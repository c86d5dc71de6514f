import json

import pytest

from roost import ConfigError
from roost_adapters.owner_files import read_settings
from tests.support.scene import until

COPY = "~/.claude/.credentials.json"
OLD = {"claudeAiOauth": {"access": "a", "refresh": "r"}}
RENEWED = {"claudeAiOauth": {"access": "b", "refresh": "s"}}
OTHERS = {"mcpOAuth": "not the program's own"}


def writing(login):
    return f"printf '{json.dumps(login)}' > {COPY}"


async def run(machine, script, allow="read"):
    """Connect a fake Claude Code that runs `script`, and return the owner's login file."""
    expected = json.dumps(OLD, separators=(",", ":"))
    is_copied = f"[ \"$(cat {COPY})\" = '{expected}' ]"
    program = f"""#!/bin/sh\n{is_copied} && {script} && echo '{{"type": "result"}}'"""
    command = str(machine.write("claude", program, 0o700))
    await machine.connect("claude", command, sandbox=False, allow=allow)
    return machine.write(".claude/.credentials.json", json.dumps(OLD | OTHERS))


@pytest.mark.parametrize(
    ("allow", "script", "afterwards"),
    [
        ("read", writing(RENEWED), RENEWED),
        ("all", writing(RENEWED), OLD),
        ("read", writing({"claudeAiOauth": {"access": "", "refresh": ""}}), OLD),
        ("read", f"printf '{json.dumps(RENEWED)[:-5]}' > {COPY}", OLD),
        ("read", f"rm {COPY}", OLD),
        ("read", f"{writing(RENEWED)}2; ln -sf {COPY}2 {COPY}", OLD),
    ],
    ids=["renewed", "by a caller with a shell", "emptied", "cut short", "removed", "a link"],
)
async def test_only_a_renewed_login_goes_back_to_its_owner(machine, allow, script, afterwards):
    original = await run(machine, script, allow)
    await machine.ask()
    assert json.loads(original.read_text()) == afterwards | OTHERS
    assert not list(machine.state.rglob(".credentials.json"))


async def test_a_renewed_login_goes_back_before_a_long_turn_is_over(machine, scene):
    original = await run(machine, f"{writing(RENEWED)}; sleep 100")
    scene.spawn(machine.ask())
    assert await until(lambda: json.loads(original.read_text()) == RENEWED | OTHERS)


def test_settings_are_read_as_their_programs_write_them(machine):
    assert read_settings(machine.write("a.json", r'{"cut": "\ud83d"}')) == {"cut": "\ud83d"}
    for name, text in {"b.json": '{\n"key": SECRET}', "c.toml": "\nkey = SECRET"}.items():
        with pytest.raises(ConfigError, match=r"syntax error at line 2$"):
            read_settings(machine.write(name, text))
