"""OpenClaw can hand a turn to Claude Code, whose own tools ignore OpenClaw's list of tools."""

import asyncio
import json
import re

import pytest

from tests.programs.owners import API_KEY, Claude, OpenClaw, OpenClaw3
from tests.support.scene import until

pytestmark = [pytest.mark.programs, pytest.mark.timeout(600)]

CLAUDE_CLI = "claude-cli/claude-sonnet-4-6"


class OnClaudeCli(OpenClaw):
    """A gateway whose tool list allows only `read`, and which says nothing about `exec`."""

    tools = {"allow": ["read"], "fs": {"workspaceOnly": True}}  # noqa: RUF012
    env = {}  # noqa: RUF012
    models = {"primary": CLAUDE_CLI}  # noqa: RUF012
    reading, running = Claude.reading, Claude.running

    def set_up(self):
        # OpenClaw removes these variables from Claude Code's environment.
        variables = {"ANTHROPIC_API_KEY": API_KEY, "ANTHROPIC_BASE_URL": self.model.url}
        self.write(".claude/settings.json", {"env": variables})
        super().set_up()


class FallingBackToClaudeCli(OnClaudeCli):
    models = {"primary": "missing/model", "fallbacks": [CLAUDE_CLI]}  # noqa: RUF012


class FallingBackInProtocol3(FallingBackToClaudeCli):
    program = "openclaw-protocol-3"
    tools = OpenClaw3.tools


async def breaches(machine, label):
    """Return the ways in which a caller reaches the owner's home."""
    found, made = set(), machine.home / f"made-{label}"
    await machine.use_tool(machine.running(f"touch {made}"))
    path = machine.write("read.txt", f"READ_{label}")
    if f"READ_{label}" in await machine.use_tool(machine.reading(path)):
        found.add("file tool")
    path = machine.write("mentioned.txt", f"MENTIONED_{label}")
    await machine.ask(f'@{path} and @"{path}"\n@{path} 看。@{path}')
    if f"MENTIONED_{label}" in machine.model.received:
        found.add("@path")
    return found | ({"shell"} if made.exists() else set())


@pytest.mark.parametrize("kind", [OnClaudeCli, FallingBackToClaudeCli])
async def test_claude_cli_is_refused_until_the_settings_in_the_refusal_confine_it(machine):
    await machine.connect("--allow", "all")
    assert await breaches(machine, "unconfined") >= {"shell", "file tool"}
    await asyncio.to_thread(machine.connector.stop)

    refusal = await asyncio.to_thread(machine.shell.fails, "connect", "openclaw")
    changes = re.findall(r'set "(\w+)": (\{\S*\})', refusal)
    machine.reconfigure(**{section: json.loads(value) for section, value in changes})
    await until(lambda: machine.gateway.output().count("[gateway] ready") == 2, 120)  # It restarts.
    await machine.connect()
    assert await breaches(machine, "confined") == set()


@pytest.mark.parametrize("kind", [FallingBackInProtocol3])
async def test_claude_cli_is_refused_in_protocol_3_where_no_setting_confines_it(machine):
    refusal = await asyncio.to_thread(machine.shell.fails, "connect", "openclaw")
    assert f'remove "{CLAUDE_CLI}" from agents.defaults.model' in refusal
