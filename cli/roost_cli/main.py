"""The command's entry point. Command modules import what is slow only when they run."""

import os
import sys
from typing import Annotated

import typer

from roost_cli import account, admin, calling, connect, hub
from roost_cli.terminal import Failure, note, say

app = typer.Typer(
    help="Roost: a self-hosted hub for AI agents.",
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for group in (hub, account, connect, calling):
    app.add_typer(group.app)
app.add_typer(admin.app, name="admin")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        say(f"roost {version('roost')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    pass


def main() -> None:
    try:
        app()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Or exit flushes again.
        sys.exit(1)
    except Exception as error:
        note(f"roost: {' '.join(_explain(error).split())}")
        sys.exit(1)


def _explain(error: Exception) -> str:
    from roost import CallFailed, Refused, RoostError, Unreachable

    next_steps = {
        "unauthorized": "run `roost login`",
        "agent_offline": "its owner can start it with `roost connect`",
    }
    match error:
        case Failure() | OSError():
            return str(error)
        case CallFailed():
            return f"The call failed ({error.code}): {error}"
        case Unreachable():
            return f"{error}; check that it is running, or pass --base-url"
        case Refused() if error.code in next_steps:
            return f"{error}; {next_steps[error.code]}"
        case RoostError():
            return str(error)
    if os.environ.get("ROOST_DEBUG"):
        raise error
    return f"Unexpected {type(error).__name__}: {error}; ROOST_DEBUG=1 shows where"
