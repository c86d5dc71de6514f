"""The prompt loop of `roost chat`."""

import contextlib
import sys
from collections.abc import Iterator

import typer

from roost import CallFailed, RoostError
from roost_cli.calls.replies import (
    Conversation,
    OutputOptions,
    call_agent,
    caller_login,
    resolve_agent_id,
)
from roost_cli.hub_requests import run
from roost_cli.terminal import CommandError, print_note

_INTERRUPTED = 130


def run_chat(
    base_url: str | None,
    agent: str,
    message: str | None,
    session_key: str | None,
    output: OutputOptions,
) -> None:
    login = caller_login(base_url, agent)
    agent_id = run(resolve_agent_id(login, agent))
    conversation = Conversation(session_key)
    at_prompt = message is None and sys.stdin.isatty()
    for text in _typed_lines() if message is None else [message]:
        try:
            run(call_agent(login, agent_id, text, output, conversation))
        except (RoostError, CommandError) as error:
            if not at_prompt:
                raise
            print_note(f"The call failed: {error}" if isinstance(error, CallFailed) else str(error))
        except typer.Exit as stopped:
            if not at_prompt or stopped.exit_code != _INTERRUPTED:
                raise
            print_note("Cancelled")
    if conversation.session_key:
        print_note(f"Go on with: roost chat {agent_id} --session {conversation.session_key}")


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
