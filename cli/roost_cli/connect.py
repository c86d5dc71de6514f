"""The command that puts an agent program on the hub."""

from pathlib import Path
from typing import Annotated

import typer

from roost_cli.local import restart
from roost_cli.options import run

app = typer.Typer()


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
    from roost_cli.local_agent import Wishes, prepare
    from roost_cli.serving import run_connector

    wishes = Wishes(agent_type, name, agent_id, setup, command, project, base_url)
    local_name, saved = run(prepare(wishes))
    if setup and not foreground:
        restart(local_name)
    else:
        run_connector(local_name, saved, in_background=in_background)
