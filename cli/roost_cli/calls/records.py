"""`roost calls list` and `roost calls show`."""

from typing import Annotated

import typer

from roost_cli.hub_requests import run
from roost_cli.options import AsJson, BaseUrl

app = typer.Typer()


@app.command("list")
def list_calls(
    agent: Annotated[str | None, typer.Option(help="Only calls to this agent.")] = None,
    failed: Annotated[bool, typer.Option("--failed", help="Short for --state failed.")] = False,
    state: Annotated[
        list[str] | None,
        typer.Option(help="queued, running, input_required, completed, failed or cancelled."),
    ] = None,
    caller: Annotated[
        str | None, typer.Option(help="A login, a user's id, agent-ID or platform.")
    ] = None,
    since: Annotated[
        str | None, typer.Option(help="How long ago, such as 1d, or a time such as 2026-01-31.")
    ] = None,
    limit: Annotated[int, typer.Option(min=1, help="How many to show.")] = 20,
    as_json: AsJson = False,
    base_url: BaseUrl = None,
) -> None:
    """List your calls and the calls to your agents, newest first."""
    from roost_cli.calls.record_list import Filters, print_calls

    filters = Filters.from_flags(agent, [*(state or ()), *["failed"] * failed], caller, since)
    run(print_calls(base_url, filters, limit, as_json=as_json))


@app.command()
def show(
    call_id: Annotated[str, typer.Argument(help="As `roost calls list` prints it.")],
    agent: Annotated[
        str | None, typer.Option(help="The agent that was called. Needed only for an old call.")
    ] = None,
    as_json: AsJson = False,
    base_url: BaseUrl = None,
) -> None:
    """Show a call: its steps, questions, outcome, usage and files, and the calls that it made."""
    from roost_cli.calls.record_view import print_record

    run(print_record(base_url, agent, call_id.strip(), as_json=as_json))
