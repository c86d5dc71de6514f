"""The prompt loop of `roost chat`."""

import contextlib
import sys
from collections.abc import Iterator

import typer

from roost import CallFailed, RoostError
from roost_cli.calls.calling import Turn, call_agent
from roost_cli.calls.printing import OutputOptions
from roost_cli.calls.target import Target
from roost_cli.calls.waiting import Waiting
from roost_cli.hub_requests import run
from roost_cli.terminal import CommandError, print_note

_INTERRUPTED = 130


def run_chat(
    target: Target,
    message: str | None,
    session_key: str | None,
    output: OutputOptions,
    waiting: Waiting,
) -> None:
    at_prompt = message is None and sys.stdin.isatty()
    for text in _typed_lines() if message is None else [message]:
        turn = Turn(text, session_key)
        try:
            run(call_agent(target, turn, output, waiting))
        except (RoostError, CommandError) as error:
            if not at_prompt:
                raise
            print_note(f"The call failed: {error}" if isinstance(error, CallFailed) else str(error))
        except typer.Exit as stopped:
            if not at_prompt or stopped.exit_code != _INTERRUPTED:
                raise
            print_note("Cancelled")
        session_key = turn.session_key
    if session_key:
        print_note(f"Go on with: roost chat {target.agent_id} --session {session_key}")


def _typed_lines() -> Iterator[str]:
    prompt = ""
    if sys.stdin.isatty() and sys.stdout.isatty():
        prompt = "> "
        with contextlib.suppress(ImportError):
            import readline  # noqa: F401 - importing it gives input() editing and history
        print_note("Type a message. Ctrl-C stops a reply, and /quit leaves.")
    with contextlib.suppress(EOFError, KeyboardInterrupt):
        while (line := input(prompt).strip()) != "/quit":
            if line:
                yield line
