"""The turns of `roost chat`."""

import contextlib
import sys
from collections.abc import Iterator

import typer

from roost import CallFailed, RoostError
from roost_cli.calls.replies import Conversation, Style, ask, caller_login, locate
from roost_cli.hub_requests import run
from roost_cli.terminal import Failure, note

_INTERRUPTED = 130


def converse(
    base_url: str | None, agent: str, message: str | None, session_key: str | None, style: Style
) -> None:
    login = caller_login(base_url, agent)
    agent_id = run(locate(login, agent))
    conversation = Conversation(session_key)
    at_prompt = message is None and sys.stdin.isatty()
    for text in _typed_lines() if message is None else [message]:
        try:
            run(ask(login, agent_id, text, style, conversation))
        except (RoostError, Failure) as error:
            if not at_prompt:
                raise
            note(f"The call failed: {error}" if isinstance(error, CallFailed) else str(error))
        except typer.Exit as stopped:
            if not at_prompt or stopped.exit_code != _INTERRUPTED:
                raise
            note("Cancelled")
    if conversation.session_key:
        note(f"Go on with: roost chat {agent_id} --session {conversation.session_key}")


def _typed_lines() -> Iterator[str]:
    prompt = ""
    if sys.stdin.isatty() and sys.stdout.isatty():
        prompt = "> "
        with contextlib.suppress(ImportError):
            import readline  # noqa: F401 - importing it gives input() editing and history
        note("Type a message. Ctrl-C stops a reply, and /quit leaves.")
    with contextlib.suppress(EOFError, KeyboardInterrupt):
        while (line := input(prompt).strip()) != "/quit":
            if line:
                yield line
