"""Commands about the files that calls have made."""

from operator import itemgetter
from typing import Annotated

import typer

from roost_cli.hub_requests import quote_segment
from roost_cli.options import AsJson, BaseUrl
from roost_cli.terminal import Columns, print_json, print_line, print_listing

app = typer.Typer(help="Files that your calls have made.", no_args_is_help=True)

_HELP = """\
Send files or folders with a task:
  roost call AGENT --task "Sum it up" --upload-file report.pdf
Or have the hub store a file with the call, which also works if the call is queued:
  roost call AGENT --task "Sum it up" --attach report.pdf
Fetch the files that your calls have made, into ./agent-output or beside --output-file:
  roost call AGENT --task "Draw a chart" --with-files
See which there are:
  roost files list --agent AGENT [--session KEY]"""


@app.command("list")
def list_files(
    agent: Annotated[str, typer.Option(help="An id, a name, or author/name.")],
    session: Annotated[str | None, typer.Option(metavar="KEY", help="Default: the newest.")] = None,
    as_json: AsJson = False,
    base_url: BaseUrl = None,
) -> None:
    """List the files that your calls had produced by the end of a session."""
    from datetime import UTC, datetime

    from roost_cli.calls.delegation import read_history

    query = f"session_key={quote_segment(session)}" if session else ""
    found = read_history(agent, base_url, "files", query)
    columns: Columns = {
        "PATH": itemgetter("path"),
        "BYTES": itemgetter("size"),
        "CHANGED, UTC": lambda each: (
            f"{datetime.fromtimestamp(min(each['mtime_ms'] / 1000, 2**37), UTC):%F %R}"
        ),
    }
    print_json(found) if as_json else print_listing(found["files"], False, columns, "No files")


@app.command("help")
def show_help() -> None:
    """Show how to send and fetch files."""
    print_line(_HELP)
