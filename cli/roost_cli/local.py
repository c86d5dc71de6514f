"""Commands for the agents that were connected from this machine."""

from typing import Annotated

import typer

from roost_cli.terminal import note

app = typer.Typer()

LocalName = Annotated[str | None, typer.Argument(help="Default: the agent last connected.")]
All = Annotated[bool, typer.Option("--all", help="Every agent that was connected from here.")]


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


def restart(name: LocalName = None, every: All = False) -> None:
    """Stop an agent if it runs, and start it in the background."""
    from roost_cli.background import BackgroundAgent
    from roost_cli.local_agent import local_names

    for each in local_names(name, every=every):
        BackgroundAgent(each).stop()
        start(each)
