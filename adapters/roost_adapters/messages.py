"""Builds prompts, reply chunks and errors in the form that all adapters share."""

import contextlib
import json
import re
from collections.abc import AsyncIterator, Iterator, Sequence
from typing import Any

from roost import CallFailed, Chunk, Reset
from roost_adapters import lenient_json
from roost_protocol import ErrorCode
from roost_protocol.nesting import json_exceeds

_MAX_ERROR_LENGTH = 1000
_MAX_NESTING = 128
_ERROR_PATTERNS = {
    ErrorCode.AUTH_FAILED: r"\b40[13]\b|unauthori[sz]ed|authenticat|api.key|/login",
    ErrorCode.RATE_LIMITED: r"\b429\b|rate.?limit|usage.?limit|quota",
}


def prompt_for(text: str, attachments: Sequence[str] = (), data: object = None) -> str:
    """Build a prompt. Its fixed first line stops a leading slash from being read as a command."""
    listed = "".join(f"\n\nAttached: {path}" for path in attachments)
    as_json = "" if data is None else f"\n\nData:\n{json.dumps(data, ensure_ascii=False)}"
    return f"Message:\n{text}{as_json}{listed}"


def parse_object(line: str | bytes) -> dict[str, Any] | None:
    """Parse a JSON object. Return None for other input, or if it is nested too deeply to walk."""
    with contextlib.suppress(ValueError):
        text = line if isinstance(line, str) else line.decode()
        if not json_exceeds(text.encode(), _MAX_NESTING):
            return found if isinstance(found := lenient_json.loads(text), dict) else None
    return None


def thinking(text: str) -> Chunk:
    return Chunk(text, "thinking")


def tool_use(call_id: str, name: str, arguments: object) -> list[Chunk]:
    start = Chunk("", "tool_start", name, call_id)
    if not arguments:
        return [start]
    # Callers receive this text as it is, so it keeps the standard library's exact formatting.
    return [start, Chunk(json.dumps(arguments, ensure_ascii=False), "tool_input", name, call_id)]


def tool_result(call_id: str, content: object) -> Chunk:
    return Chunk(text_of(content), "tool_result", tool_call_id=call_id)


def text_of(content: object) -> str:
    """Return the text of a string, or of content blocks however they are nested."""
    match content:
        case str():
            return content
        case list():
            return "\n".join(filter(None, map(text_of, content)))
        case {"text": inner} | {"content": inner}:
            return text_of(inner)
    return ""


def model_failure(program: str, message: str, details: object = "") -> CallFailed:
    """Build the error for a failed turn. `details` only help to choose the error code."""
    text = f"{message} {details}"
    codes = (
        code for code, pattern in _ERROR_PATTERNS.items() if re.search(pattern, text, re.IGNORECASE)
    )
    code = next(codes, ErrorCode.ADAPTER_CRASH)
    return CallFailed(code, f"{program} failed: {message[:_MAX_ERROR_LENGTH] or 'no reason given'}")


class UnsettledText:
    """Tracks the text that a program would produce again if it retried its model's stream."""

    def __init__(self) -> None:
        self._since_tool: list[str] = []
        self._settled = 0

    def see(self, piece: str | Chunk) -> str | Chunk:
        if isinstance(piece, str):
            self._since_tool.append(piece)
        elif piece.is_tool_event:
            self._since_tool, self._settled = [], 0
        return piece

    def settle(self) -> None:
        """The program keeps the text so far, even if it retries."""
        self._settled = len(self._since_tool)

    def withdraw(self) -> Iterator[str | Chunk]:
        """A reset reaches back to the last tool event, so settled text since then is repeated."""
        if any(self._since_tool[self._settled :]):
            del self._since_tool[self._settled :]
            yield Reset()
            yield from filter(None, ["".join(self._since_tool)])


async def with_paragraph_breaks(pieces: AsyncIterator[str | Chunk]) -> AsyncIterator[str | Chunk]:
    """Start a new paragraph when text resumes after a tool call."""
    at_last_tool = mid_line, interrupted = False, False
    async for piece in pieces:
        if isinstance(piece, Chunk):
            interrupted = interrupted or piece.kind == "tool_start"
            if piece.is_tool_event:
                at_last_tool = mid_line, interrupted
            elif piece.is_reset:
                mid_line, interrupted = at_last_tool
            yield piece
        elif piece:
            yield "\n\n" + piece if mid_line and interrupted else piece
            mid_line, interrupted = not piece.endswith("\n"), False
