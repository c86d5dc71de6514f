"""Commands that call an agent."""

from typing import Annotated

import typer

from roost_cli.options import AsJson, BaseUrl, run

app = typer.Typer()


@app.command()
def call(
    agent: Annotated[str, typer.Argument(help="An id, a local name or a name on the hub.")],
    task: Annotated[str, typer.Option(help="What to ask.")],
    stream: Annotated[bool, typer.Option("--stream", help="Print the reply as it comes.")] = False,
    timeout: Annotated[
        float | None,
        typer.Option(min=0, help="Seconds before giving up. Default: 300, or none with --stream."),
    ] = None,
    as_json: AsJson = False,
    base_url: BaseUrl = None,
) -> None:
    """Ask an agent, and print its reply."""
    from roost_cli.replies import Question, ask

    run(ask(Question(agent, task, stream, timeout, as_json, base_url)))
