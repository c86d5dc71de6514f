"""The command that puts an agent program on the hub."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()


@app.command()
def connect(
    agent_type: Annotated[
        str | None, typer.Argument(metavar="[TYPE]", help="echo or command.")
    ] = None,
    name: Annotated[str | None, typer.Option(help="The agent, created if it is new.")] = None,
    agent_id: Annotated[str | None, typer.Option(help="The agent, by id.")] = None,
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
) -> None:
    """Connect an agent and answer its calls. With no arguments, the one last connected."""
    import contextlib

    from roost.signals import Stopped, run_until_signalled
    from roost_cli.local_agent import Wishes, run_local_agent

    wishes = Wishes(agent_type, name, agent_id, command, project, base_url)
    with contextlib.suppress(Stopped):
        run_until_signalled(run_local_agent(wishes))
