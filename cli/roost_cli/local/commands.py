"""Commands for the agents that were connected from this machine."""

import os
import sys
import time
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Annotated

import typer

from roost_cli.errors import explain, is_expected
from roost_cli.hub_requests import run
from roost_cli.options import AsJson
from roost_cli.terminal import Columns, CommandError, print_line, print_listing, print_note, write

app = typer.Typer()

Name = Annotated[str, typer.Argument(help="A name from `roost list`.")]
LocalName = Annotated[str | None, typer.Argument(help="Default: the agent last connected.")]
All = Annotated[bool, typer.Option("--all", help="Every agent that was connected from here.")]

_NO_AGENTS = "No agent has been connected from here. Try: roost connect echo --name echo"
_FOLLOW_EVERY = 0.1


@app.command("ls", hidden=True)
@app.command("list")
def list_agents(as_json: AsJson = False) -> None:
    """Show the local agents: on a terminal, as a live dashboard. Also: ls."""
    from dataclasses import asdict

    from roost.config import load_config
    from roost_cli.local.overview import agent_states

    config = load_config()
    on_terminal = sys.stdin.isatty() and sys.stdout.isatty() and os.getenv("TERM") != "dumb"
    if on_terminal and not as_json:
        from roost_cli.local.dashboard import Dashboard

        dashboard = Dashboard()
        dashboard.run()
        raise typer.Exit(dashboard.return_code or 0)
    fields = ("name", "type", "status", "active", "waiting", "pid", "hub")
    columns: Columns = {field.upper(): itemgetter(field) for field in fields}
    print_listing([asdict(each) for each in agent_states(config)], as_json, columns, _NO_AGENTS)


@app.command()
def start(
    name: LocalName = None,
    every: All = False,
    keep_trying: Annotated[
        bool, typer.Option("--keep-trying", help="Retry failed start-up checks for five minutes.")
    ] = False,
) -> None:
    """Run an agent that was connected from here, in the background."""
    from roost_cli.local.background import start_agent

    _for_each(partial(start_agent, keep_trying=keep_trying), name, every)


@app.command()
def stop(name: LocalName = None, every: All = False) -> None:
    """Stop a local agent, and everything that it has started. A replica finishes its calls."""
    from roost_cli.local.background import stop_agent

    _for_each(partial(stop_agent, notify=print_note), name, every)


@app.command()
def restart(name: LocalName = None, every: All = False) -> None:
    """Stop an agent if it runs, and start it in the background."""
    from roost_cli.local.background import restart_agent

    _for_each(partial(restart_agent, notify=print_note), name, every)


@app.command()
def logs(
    name: Name,
    lines: Annotated[int, typer.Option("--lines", "-n", min=0, help="How many lines.")] = 50,
    follow: Annotated[
        bool, typer.Option("--follow", "-f", help="Keep printing until Ctrl-C.")
    ] = False,
) -> None:
    """Print the end of a local agent's log."""
    from roost_cli.local.agent_log import LogReader, log_files

    name = _local_name(name)
    if not any(path.exists() for path in log_files(name)):
        print_note(f"{name} has no log yet; `roost start {name}` runs it")
    with LogReader(name) as log:
        _print_lines(log.last_lines(min(lines, sys.maxsize - 1)))
        while follow:
            time.sleep(_FOLLOW_EVERY)
            _print_lines(log.new_lines())
        if rest := log.unfinished_line():
            print_line(rest)


@app.command("open")
def open_page(name: Name) -> None:
    """Print the address of a local agent's page, and on a terminal open it in a browser."""
    from roost.config import load_config
    from roost_cli.browser import show_in_browser
    from roost_cli.local.agent_page import page_url

    url = run(page_url(load_config().agents[_local_name(name)]))
    print_line(url)
    if sys.stdout.isatty():
        show_in_browser(url)


@app.command()
def remove(
    name: Name, force: Annotated[bool, typer.Option("--force", help="Do not ask.")] = False
) -> None:
    """Stop a local agent and forget it, with its logs and its callers' files."""
    from roost_cli.local.removal import removal_question, remove_agent

    name = _local_name(name)
    if not force:
        if not sys.stdin.isatty():
            raise CommandError(
                f"Removing {name} deletes its logs and its callers' files; add --force"
            )
        typer.confirm(removal_question(name), abort=True, err=True)
    print_note(remove_agent(name))


@app.command()
def install(
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier install.")] = False,
) -> None:
    """Start all local agents whenever you log in."""
    from roost.config import load_config
    from roost_cli.local.autostart import login_service

    config, service = load_config(), login_service()
    service.install(force=force)
    print_note(
        f"Wrote {service.path}. Your agents start at login; `roost start --all` starts them now"
    )
    for name, saved in config.agents.items():
        if not (saved.token or config.tokens.get(saved.hub)):
            print_note(
                f"{name} will have no key at login; run `roost login --base-url {saved.hub}`"
            )


@app.command()
def uninstall() -> None:
    """Stop starting the local agents at login."""
    from roost_cli.local.autostart import login_service

    if login_service().uninstall():
        print_note("Your agents no longer start at login; `roost stop --all` stops those that run")
    else:
        print_note("Start at login was not installed")


def _for_each(action: Callable[[str], str], name: str | None, every: bool) -> None:
    from roost_cli.local.saved_agents import local_names

    if name and every:
        raise CommandError("Give a name or --all, not both")
    if not (names := local_names(name, every=every)):
        print_note(_NO_AGENTS)
    failures = []
    for each in names:
        try:
            print_note(action(each))
        except Exception as error:
            if not is_expected(error):
                raise
            failures.append(explain(error))
    if failures:
        raise CommandError(" | ".join(failures))


def _local_name(name: str) -> str:
    from roost_cli.local.saved_agents import local_names

    return local_names(name, every=False)[0]


def _print_lines(lines: list[str]) -> None:
    write("".join(f"{line}\n" for line in lines))
