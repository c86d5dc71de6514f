"""The dashboard's layout and keys."""

import asyncio
from collections.abc import Callable
from typing import ClassVar

from rich.text import Text
from textual import work
from textual.app import App, ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal
from textual.widgets import Footer, Static

from roost import ConfigError
from roost.config import Config, load_config
from roost_cli.browser import show_in_browser
from roost_cli.errors import explain
from roost_cli.local.agent_page import page_url
from roost_cli.local.background import restart_agent, start_agent, stop_agent
from roost_cli.local.dashboard.agent_table import AgentTable
from roost_cli.local.dashboard.confirmation import Confirmation
from roost_cli.local.dashboard.live_log import LiveLog
from roost_cli.local.overview import AgentState, Status, agent_states
from roost_cli.local.removal import removal_question, remove_agent
from roost_cli.terminal import strip_controls

_REFRESH_EVERY = 0.5
_AGENT_ACTIONS = ("start", "stop", "restart", "open", "remove")
_EMPTY = """\
[b]No agent has been connected from this machine yet.[/]

Try one that echoes its input:
  [$accent]roost connect echo --name echo[/]

Or see how to connect your own:
  [$accent]roost connect --help[/]

[dim]It shows up here as soon as it is connected.[/]"""


class Dashboard(App[None]):
    CSS_PATH = "dashboard.tcss"
    ENABLE_COMMAND_PALETTE = False
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("s", "start", "Start"),
        Binding("x", "stop", "Stop"),
        Binding("r", "restart", "Restart"),
        Binding("o", "open", "Open"),
        Binding("d", "remove", "Remove"),
        Binding("q", "quit", "Quit"),
        Binding("ctrl+c", "quit", show=False),
    ]

    def __init__(self) -> None:
        super().__init__()
        self._config = Config()
        self._pending_actions: dict[str, str] = {}
        self._summary = Static(id="summary", markup=False)
        self._table = AgentTable()
        self._live_log = LiveLog()

    def compose(self) -> ComposeResult:
        yield Horizontal(Static("Roost", id="title"), self._summary, id="header")
        yield self._table
        yield self._live_log
        yield Horizontal(Static(_EMPTY), id="empty")
        yield Footer()

    def on_mount(self) -> None:
        self._refresh_agents()
        self._summary.set_interval(_REFRESH_EVERY, self._refresh_agents)

    def on_data_table_row_highlighted(self) -> None:
        self._live_log.follow(self._table.selected)

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return action not in _AGENT_ACTIONS or bool(self._config.agents)

    def action_start(self) -> None:
        self._change(self._table.selected, "starting", start_agent)

    def action_stop(self) -> None:
        self._change(self._table.selected, "stopping", stop_agent)

    def action_restart(self) -> None:
        self._change(self._table.selected, "restarting", restart_agent)

    @work
    async def action_remove(self) -> None:
        if name := self._table.selected:
            confirmed: bool = await self.push_screen_wait(Confirmation(removal_question(name)))
            if confirmed:
                self._change(name, "removing", remove_agent)

    @work
    async def action_open(self) -> None:
        if saved := self._config.agents.get(self._table.selected or ""):
            try:
                url = await page_url(saved)
                self._show_notice(url)
                await asyncio.to_thread(show_in_browser, url)
            except Exception as error:
                self._show_error(error)

    @work
    async def _change(self, name: str | None, activity: str, action: Callable[[str], str]) -> None:
        if name is None:
            return
        if name in self._pending_actions:
            self._show_notice(f"{name} is still {self._pending_actions[name]}")
            return
        self._pending_actions[name] = activity
        self._refresh_agents()
        try:
            await asyncio.to_thread(action, name)
        except Exception as error:
            self._show_error(error)
        finally:
            del self._pending_actions[name]
        self._refresh_agents()

    def _refresh_agents(self) -> None:
        try:
            config = load_config()
            states = agent_states(config)
        except (ConfigError, OSError) as error:
            self._summary.update(Text(strip_controls(explain(error)), "red"))
            return
        if bool(config.agents) != bool(self._config.agents):
            self.call_later(self.refresh_bindings)
        self._config = config
        if (summary := self._summarise(states)) != self._summary.content:
            self._summary.update(summary)
        self.screen_stack[0].set_class(not states, "no-agents")
        self._table.show(states, self._pending_actions)
        self._live_log.follow(self._table.selected)

    def _summarise(self, states: list[AgentState]) -> str:
        if not states:
            return ""
        limits = self._config.runtime
        online = sum(each.status is Status.ONLINE for each in states)
        active, waiting = sum(each.active for each in states), sum(each.waiting for each in states)
        return (
            f"{online}/{len(states)} online · {active}/{limits.max_active_requests} active · "
            f"{waiting}/{limits.queue_max_length} waiting"
        )

    def _show_notice(self, text: str) -> None:
        self.notify(strip_controls(text), markup=False)

    def _show_error(self, error: Exception) -> None:
        self.notify(strip_controls(explain(error)), severity="error", timeout=12, markup=False)
