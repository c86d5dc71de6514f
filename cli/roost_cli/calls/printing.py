"""Printing a call's reply, as it comes or when it is complete."""

import contextlib
import json
from dataclasses import dataclass

import msgspec

from roost import Chunk
from roost_cli.calls.following import Follower
from roost_cli.terminal import one_line, print_dim, print_json, print_note, write
from roost_protocol.reply_text import RESTARTED, ReplyText, paragraph_break

_MAX_TOOL_RESULT_LENGTH = 200
_MAX_DATA_LENGTH = 1000


@dataclass(frozen=True)
class OutputOptions:
    stream: bool
    as_json: bool
    thinking: bool = False


async def print_reply(follower: Follower, output: OutputOptions) -> str:
    """Returns the reply's text."""
    if output.stream:
        text = await _print_stream(follower, output)
    else:
        text = await _print_result(follower, output)
    if not output.as_json:
        for attachment in follower.call.attachments:
            print_note(one_line(f"Attached: {attachment.name} {attachment.url}"))
        if (data := follower.call.data) is not None:
            _print_data(data, has_text=bool(text))
    return text


def _print_data(data: object, *, has_text: bool) -> None:
    """Data is the reply if there is no text. Otherwise it must not change what a pipe gets."""
    as_json = json.dumps(data, ensure_ascii=False)
    if has_text:
        cut = "… (--json has it all)" if len(as_json) > _MAX_DATA_LENGTH else ""
        print_note(f"Data: {as_json[:_MAX_DATA_LENGTH]}{cut}")
    else:
        write(as_json + "\n")


def rate_hint(agent_id: str, call_id: str) -> str:
    return f"roost rate {call_id} <1-5> --agent {agent_id}"


async def _print_result(follower: Follower, output: OutputOptions) -> str:
    call, status = follower.call, await follower.wait()
    text = status.result or ""
    if output.as_json:
        ids = {"call_id": call.request_id, "session_key": call.session_key}
        hint = rate_hint(follower.target.agent_id, call.request_id)
        print_json({**ids, **msgspec.to_builtins(status), "rate_hint": hint})
    elif text or status.data is None:
        write(text.removesuffix("\n") + "\n")
    return text


async def _print_stream(follower: Follower, output: OutputOptions) -> str:
    text, printed, thinking = ReplyText(), _Printed(), False
    try:
        async with contextlib.aclosing(follower.events()) as events:
            async for event in events:
                if isinstance(event, Chunk):
                    text.add(event)
                if output.as_json:
                    print_json(msgspec.to_builtins(event))
                elif isinstance(event, Chunk):
                    was_thinking, thinking = thinking, output.thinking and event.kind == "thinking"
                    if was_thinking and not thinking:
                        print_dim("\n")
                    printed.add(event)
                    _print_activity(event, thinking)
    finally:
        printed.end_line()
    return str(text)


class _Printed:
    """A reply's text on stdout, which cannot be taken back."""

    def __init__(self) -> None:
        self._tail = ""
        self._can_be_withdrawn = False

    def add(self, chunk: Chunk) -> None:
        if chunk.is_text and chunk.delta:
            self._write(chunk.delta)
            self._can_be_withdrawn = True
        elif chunk.is_reset or chunk.is_tool_event:
            if chunk.is_reset and self._can_be_withdrawn:
                self._write(f"{paragraph_break(self._tail, RESTARTED)}{RESTARTED}\n\n")
            self._can_be_withdrawn = False

    def end_line(self) -> None:
        if self._tail and not self._tail.endswith("\n"):
            write("\n")

    def _write(self, text: str) -> None:
        write(text)
        self._tail = (self._tail + text)[-2:]


def _print_activity(chunk: Chunk, thinking: bool) -> None:
    if thinking:
        print_dim(chunk.delta)
    elif chunk.kind == "tool_start":
        print_dim(f"[{chunk.tool_name or 'tool'}]\n")
    elif chunk.kind in ("tool_result", "status"):
        print_dim(chunk.delta[:_MAX_TOOL_RESULT_LENGTH].rstrip() + "\n")
