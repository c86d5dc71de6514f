"""Commands that put an agent program on the hub."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from roost_cli.options import run
from roost_cli.terminal import note

app = typer.Typer()

LocalName = Annotated[str | None, typer.Argument(help="Default: the agent last connected.")]
All = Annotated[bool, typer.Option("--all", help="Every agent that was connected from here.")]


@app.command()
def connect(
    agent_type: Annotated[
        str | None, typer.Argument(metavar="[TYPE]", help="echo or command.")
    ] = None,
    name: Annotated[str | None, typer.Option(help="The agent, created if it is new.")] = None,
    agent_id: Annotated[str | None, typer.Option(help="The agent, by id.")] = None,
    setup: Annotated[
        str | None,
        typer.Option(metavar="URL", help="The agent, by ticket. It then runs in the background."),
    ] = None,
    foreground: Annotated[
        bool, typer.Option("--foreground", help="Stay, even with --setup.")
    ] = False,
    command: Annotated[str | None, typer.Option(help="What the command type runs.")] = None,
    project: Annotated[
        Path | None,
        typer.Option(help="Where it runs. Default: here.", exists=True, file_okay=False),
    ] = None,
    base_url: Annotated[
        str | None,
        typer.Option(
            "--base-url", "--bridge-url", help="The hub. Default: ROOST_URL, then the saved login."
        ),
    ] = None,
    in_background: Annotated[bool, typer.Option("--in-background", hidden=True)] = False,
) -> None:
    """Connect an agent and answer its calls. With no arguments, the one last connected."""
    from roost.signals import Stopped, run_until_signalled
    from roost_cli.background import BackgroundAgent
    from roost_cli.local_agent import Wishes, prepare, serve

    wishes = Wishes(agent_type, name, agent_id, setup, command, project, base_url)
    local_name, saved = run(prepare(wishes))
    if setup and not foreground:
        BackgroundAgent(local_name).stop()
        start(local_name)
        return
    holding = (
        BackgroundAgent(local_name).running_here() if in_background else contextlib.nullcontext()
    )
    with holding, contextlib.suppress(Stopped):
        run_until_signalled(serve(saved))


@app.command()
def start(name: LocalName = None, every: All = False) -> None:
    """Run an agent that was connected from here, in the background."""
    from roost_cli.background import BackgroundAgent
    from roost_cli.local_agent import local_names

    for each in local_names(name, every=every):
        agent = BackgroundAgent(each)
        if not agent.pid():
            agent.start()
        note(f"{each} is running, with its log in {agent.log}; `roost stop {each}` ends it")


@app.command()
def stop(name: LocalName = None, every: All = False) -> None:
    """Stop an agent that runs in the background."""
    from roost_cli.background import BackgroundAgent
    from roost_cli.local_agent import local_names

    for each in local_names(name, every=every):
        note(f"Stopped {each}" if BackgroundAgent(each).stop() else f"{each} was not running")
