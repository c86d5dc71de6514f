"""Showing an agent's question, and reading its answer from the terminal."""

import asyncio
import contextlib
import json
import os
import sys
import termios
import textwrap
from dataclasses import dataclass

from roost import OpenQuestion
from roost_cli.calls.delegation import current_delegation
from roost_cli.terminal import one_line, print_note, strip_controls
from roost_protocol.frames import ALLOW, DENY

_READ_SIZE = 4096


@dataclass(frozen=True)
class Answer:
    text: str
    reason: str | None = None


def can_prompt() -> bool:
    """Whether a person can type an answer. A background job would be stopped if it read."""
    if current_delegation().agent_id or not (sys.stdin and sys.stdin.isatty()):
        return False
    try:
        return os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    except OSError:
        return True  # It is not the controlling terminal, so job control does not apply.


def describe(question: OpenQuestion, *, numbered: bool = False) -> str:
    """The agent's words are indented, so that they cannot pass for the command's own."""
    whom = " its owner" if question.to == "owner" else ""
    what = " for approval" if question.kind == "approval" else ""
    lines = [question.prompt.strip()]
    if isinstance(question.detail, str):
        lines.append(question.detail.strip("\n"))
    elif question.detail is not None:
        lines.append(json.dumps(question.detail, indent=2, ensure_ascii=False))
    if question.kind == "input":
        numbered = numbered and bool(_choices(question))
        for number, option in enumerate(question.options, 1):
            lines.append(f"{f'{number}.' if numbered else '-'} {one_line(option)}")
    body = textwrap.indent(strip_controls("\n".join(lines)), "  ")
    return f"{one_line(question.agent_name)} asks{whom}{what}:\n{body}"


async def prompt_for(question: OpenQuestion) -> Answer | None:
    """Ask until the user gives a valid answer. Returns None at the end of input."""
    # What was typed before the question appeared is not an answer to it.
    _discard_input()
    print_note("\n" + describe(question, numbered=True))
    if question.kind == "approval":
        label, parse = "Allow? [y/n] ", _parse_approval
    else:
        label, parse = "Number or answer: " if _choices(question) else "Answer: ", _parse_input
    while (line := await _read_line(label)) is not None:
        if answer := parse(question, line.strip()):
            return answer
    return None


def _choices(question: OpenQuestion) -> dict[str, str]:
    """The options by number. None have one if that could be mistaken for another option."""
    if any(option.strip().isdigit() for option in question.options):
        return {}
    return {str(number): option for number, option in enumerate(question.options, 1)}


def _parse_input(question: OpenQuestion, line: str) -> Answer | None:
    return Answer(_choices(question).get(line, line)) if line else None


def _parse_approval(question: OpenQuestion, line: str) -> Answer | None:
    if line.lower() in ("y", "yes", ALLOW):
        return Answer(ALLOW)
    word, _, reason = line.partition(" ")
    if word.lower().rstrip(",:") in ("n", "no", DENY):
        return Answer(DENY, reason.strip() or None)
    print_note("Type y or n. A reason may follow the n.")
    return None


async def _read_line(label: str) -> str | None:
    sys.stderr.write(label)
    sys.stderr.flush()
    line = b""
    try:
        while not line.endswith(b"\n"):
            if not (data := await _read()):
                return None
            line += data
    finally:
        if not line.endswith(b"\n"):
            # Half an answer must not reach the next prompt, or the shell.
            _discard_input()
            print_note("")
    return line.decode(sys.stdin.encoding, errors="replace")


async def _read() -> bytes:
    """Unlike `input` in a thread, this can be cancelled."""
    loop, descriptor = asyncio.get_running_loop(), sys.stdin.fileno()
    readable = asyncio.Event()
    loop.add_reader(descriptor, readable.set)
    try:
        await readable.wait()
    finally:
        loop.remove_reader(descriptor)
    try:
        return os.read(descriptor, _READ_SIZE)
    except OSError:
        return b""  # The terminal has gone.


def _discard_input() -> None:
    with contextlib.suppress(termios.error):
        termios.tcflush(sys.stdin, termios.TCIFLUSH)
