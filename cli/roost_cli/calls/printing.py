"""Printing a call's reply, as it comes or when it is complete."""

import contextlib
from dataclasses import dataclass

import msgspec

from roost import Chunk
from roost_cli.calls.following import Follower
from roost_cli.terminal import print_dim, print_json, print_note, write

_MAX_TOOL_RESULT_LENGTH = 200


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
    for attachment in () if output.as_json else follower.call.attachments:
        print_note(f"Attached: {attachment.name} {attachment.url}")
    return text


def rate_hint(agent_id: str, call_id: str) -> str:
    return f"roost rate {call_id} <1-5> --agent {agent_id}"


async def _print_result(follower: Follower, output: OutputOptions) -> str:
    call, status = follower.call, await follower.wait()
    text = status.result or ""
    if output.as_json:
        ids = {"call_id": call.request_id, "session_key": call.session_key}
        hint = rate_hint(follower.target.agent_id, call.request_id)
        print_json({**ids, **msgspec.to_builtins(status), "rate_hint": hint})
    else:
        write(text.removesuffix("\n") + "\n")
    return text


async def _print_stream(follower: Follower, output: OutputOptions) -> str:
    parts: list[str] = []
    thinking = False
    try:
        async with contextlib.aclosing(follower.events()) as events:
            async for event in events:
                if isinstance(event, Chunk) and event.is_text and event.delta:
                    parts.append(event.delta)
                if output.as_json:
                    print_json(msgspec.to_builtins(event))
                elif isinstance(event, Chunk):
                    was_thinking, thinking = thinking, output.thinking and event.kind == "thinking"
                    if was_thinking and not thinking:
                        print_dim("\n")
                    _print_chunk(event, thinking)
    finally:
        if parts and not parts[-1].endswith("\n") and not output.as_json:
            write("\n")
    return "".join(parts)


def _print_chunk(chunk: Chunk, thinking: bool) -> None:
    if chunk.is_text:
        write(chunk.delta)
    elif thinking:
        print_dim(chunk.delta)
    elif chunk.kind == "tool_start":
        print_dim(f"[{chunk.tool_name or 'tool'}]\n")
    elif chunk.kind in ("tool_result", "status"):
        print_dim(chunk.delta[:_MAX_TOOL_RESULT_LENGTH].rstrip() + "\n")
