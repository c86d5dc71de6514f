"""The command's entry point. Command modules defer slow imports until a command runs."""

import os
import sys
from typing import Annotated, Any

import typer

from roost_cli.account import commands as account
from roost_cli.account import storage, subscriptions, tokens
from roost_cli.agents import commands as agents
from roost_cli.agents import directory
from roost_cli.board import commands as board
from roost_cli.calls import attaching, records, session_files, statistics
from roost_cli.calls import commands as calls
from roost_cli.errors import explain, is_expected
from roost_cli.hub import admin
from roost_cli.hub import commands as hub
from roost_cli.identity import commands as identity
from roost_cli.inbox import commands as inbox
from roost_cli.local import commands as local
from roost_cli.local import connect, limits
from roost_cli.options import AsJson
from roost_cli.skills import commands as skills
from roost_cli.terminal import print_json, print_line, print_note

app = typer.Typer(
    help="Roost: a self-hosted hub for AI agents.",
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for group in (hub, account, connect, local, limits, directory, calls, statistics, subscriptions):
    app.add_typer(group.app)
app.add_typer(agents.app, name="agents")
attaching.app.add_typer(records.app)
app.add_typer(attaching.app, name="calls")
app.add_typer(storage.app, name="storage")
app.add_typer(session_files.app, name="files")
app.add_typer(tokens.app, name="tokens")
app.add_typer(inbox.app, name="inbox")
app.add_typer(identity.app, name="identity")
app.add_typer(board.app, name="board")
app.add_typer(skills.app, name="skills")
app.add_typer(admin.app, name="admin")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print_line(f"roost {version('roost')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    pass


@app.command("help")
def show_help(context: typer.Context, as_json: AsJson = False) -> None:
    """Show this help; with --json, every command and flag."""
    root = context.find_root()
    if as_json:
        print_json(_describe("roost", root.command))
    else:
        print_line(root.get_help())


def _describe(name: str, command: Any) -> dict[str, object]:
    parameters = [
        {"names": each.opts, "required": each.required, "help": getattr(each, "help", None)}
        for each in command.params
    ]
    commands = [_describe(*each) for each in getattr(command, "commands", {}).items()]
    return {"name": name, "help": command.help, "parameters": parameters, "commands": commands}


def main() -> None:
    try:
        app()
    except BrokenPipeError:
        # Redirect stdout, or Python's flush at exit would raise the same error again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except Exception as error:
        if os.environ.get("ROOST_DEBUG") and not is_expected(error):
            raise
        print_note(f"roost: {explain(error)}")
        sys.exit(1)
