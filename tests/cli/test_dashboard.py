import asyncio
import shlex
import subprocess
import tempfile

import pytest

from roost.config import editing_config, load_config
from roost_adapters.local_queue import LocalQueue
from roost_cli.local.dashboard import Dashboard, app
from roost_cli.local.dashboard.agent_table import AgentTable
from roost_cli.local.overview import agent_states
from testbed.hubs import ROOST
from testbed.processes import clean_environment, wait_for
from tests.support.local_agents import LocalAgents


@pytest.fixture
def agents(shell, monkeypatch, stack):
    monkeypatch.setattr(app, "_REFRESH_EVERY", 0.05)
    return LocalAgents(shell, stack)


def text_of(pilot):
    screen = pilot.app.screen
    return "\n".join(strip.text for strip in screen._compositor.render_strips())


async def shows(pilot, text):
    try:
        async with asyncio.timeout(30):
            while text not in " ".join(text_of(pilot).split()):
                await asyncio.sleep(0.02)
    except TimeoutError:
        pytest.fail(f"{text!r} is not on the screen:\n{text_of(pilot)}")


async def test_it_says_what_to_do_until_there_is_an_agent_and_then_shows_its_load(agents):
    async with Dashboard().run_test() as pilot:
        await shows(pilot, "roost connect echo --name echo")
        assert "Start" not in text_of(pilot)
        agents.add("busy")
        async with LocalQueue("busy") as queue, queue.slot(), queue.slot():
            await shows(pilot, "busy echo ○ stopped 2 0")
            await shows(pilot, "2/10 active")
        await shows(pilot, "s Start")
        assert "roost connect" not in text_of(pilot)


async def test_the_log_is_the_selected_agents_and_stays_text(agents, shell):
    agents.add("first")
    agents.add("second")
    with editing_config() as config:
        config.agents["first"].type = "[red]x\x1b[2J"
    agents.log("first").write_text("of the first\n")
    async with Dashboard().run_test() as pilot:
        await shows(pilot, "of the first")
        await shows(pilot, "first [red]x ○")
        await pilot.press("down")
        await shows(pilot, "Log of second")
        agents.add("earlier")
        agents.log("second").write_text("[bold]a[/nothing] \x1b]0;title\x07b\x1b[2J\n")
        await shows(pilot, "earlier")
        await shows(pilot, "[bold]a[/nothing] b")
        assert "of the first" not in text_of(pilot)
        (shell.home / "config.json").write_text("{")
        await shows(pilot, str(shell.home)[:30])


async def test_a_new_row_is_whole_however_soon_it_is_painted(agents):
    agents.add("first")
    async with Dashboard().run_test() as pilot:
        await shows(pilot, "first echo")
        agents.add("a-much-longer-name")
        table = pilot.app.query_one(AgentTable)
        table.show(agent_states(load_config()), {})
        assert "a-much-longer-name" in table.render_line(1).text
        await shows(pilot, "a-much-longer-name echo")


async def test_its_keys_work_while_the_hub_is_unreachable(agents):
    agents.add("echo")
    async with Dashboard().run_test(notifications=True) as pilot:
        await pilot.press("o")
        await shows(pilot, "Cannot reach the hub")
        await pilot.press("s")
        await shows(pilot, "◐ not connected")
        await pilot.press("d")
        await shows(pilot, "Remove echo")
        await pilot.press("n")
        assert agents.state("echo").pid
        await pilot.press("d", "y")
        await shows(pilot, "No agent has been connected")
        assert not load_config().agents


class Tmux:
    def __init__(self, shell, stack):
        # tmp_path is not used, because it may be too long for a socket's path.
        self._socket = f"{stack.enter_context(tempfile.TemporaryDirectory())}/tmux"
        self._env = {**clean_environment(), **shell.env, "LC_ALL": "C.UTF-8", "BROWSER": "true"}
        for size in ("COLUMNS", "LINES"):  # These would override the window's real size.
            self._env.pop(size, None)
        stack.callback(self.run, "kill-server")

    def run(self, *arguments):
        command = ["tmux", "-S", self._socket, "-f", "/dev/null", *arguments]
        return subprocess.run(command, env=self._env, capture_output=True, text=True).stdout

    def screen(self):
        return self.run("capture-pane", "-p")

    def shows(self, text):
        try:
            wait_for(lambda: text in " ".join(self.screen().replace("│", "").split()), text)
        except TimeoutError:
            pytest.fail(f"{text!r} is not on the screen:\n{self.screen()}")

    def press(self, key, until):
        self.run("send-keys", key)
        self.shows(until)


@pytest.mark.system
def test_in_a_real_terminal(shell, agents, hub, stack):
    agents.add("another")
    agents.add("slow", hub, command="sh -c 'echo started; sleep 100'")
    tmux = Tmux(shell, stack)
    line = f'{shlex.quote(str(ROOST))} list; echo "left with $?"; cat'
    tmux.run("new-session", "-d", "-x", "100", "-y", "30", "sh", "-c", line)
    tmux.shows("Log of another")
    tmux.press("Down", until="Log of slow")
    tmux.press("s", until="slow command ● online 0 0")
    tmux.shows("Connected to")
    shell.start("call", "slow", "--task", "go", "--stream", until="started")
    tmux.shows("slow command ● online 1 0")
    tmux.shows("arrived")
    tmux.press("o", until="/authors/")

    before = agents.state("slow").pid
    tmux.press("r", until="was cancelled")
    tmux.shows("slow command ● online 0 0")
    assert agents.state("slow").pid != before
    tmux.press("x", until="slow command ○ stopped")
    tmux.press("s", until="slow command ● online")
    tmux.press("Up", until="Log of another")
    tmux.press("d", until="Remove another")
    tmux.press("y", until="1/1 online")
    tmux.press("q", until="left with 0")
    assert agents.state("slow").status == "online"
