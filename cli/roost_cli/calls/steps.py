"""A call's steps: its events, with the chunks of each run of text or of each tool joined."""

import asyncio
import contextlib
from dataclasses import dataclass, field

from roost import AsyncCall, CallDetails, Chunk, Refused
from roost_protocol import ErrorCode

_ENDED = ("completed", "failed", "cancelled")
# The stream of an open call has no end, so it is read until it pauses, and for a bounded time.
_PAUSE, _MAX_OPEN_SECONDS = 0.5, 3


@dataclass
class Step:
    kind: str
    """`text`, `withdrawn`, `tool`, or the kind of its chunks, such as `thinking`."""
    tool_name: str | None = None
    parts: dict[str, list[str]] = field(default_factory=dict)

    def fields(self) -> dict[str, str]:
        """A tool's `input` and `result`, or any other step's `text`."""
        return {name: "".join(deltas) for name, deltas in self.parts.items()}


class Steps:
    def __init__(self) -> None:
        self.steps: list[Step] = []
        self._tools: dict[str | None, Step] = {}
        self._unsettled: list[Step] = []

    def add(self, chunk: Chunk) -> None:
        if chunk.is_reset:
            for step in self._unsettled:
                step.kind = "withdrawn"
            self._unsettled = []
        elif chunk.is_tool_event:
            self._unsettled = []
            self._add_to_tool(chunk)
        else:
            self._add_to_run(chunk)

    def _add_to_tool(self, chunk: Chunk) -> None:
        if chunk.kind == "tool_start" or chunk.tool_call_id not in self._tools:
            self.steps.append(Step("tool", chunk.tool_name))
            self._tools[chunk.tool_call_id] = self.steps[-1]
        if chunk.delta:
            part = "result" if chunk.kind == "tool_result" else "input"
            self._tools[chunk.tool_call_id].parts.setdefault(part, []).append(chunk.delta)

    def _add_to_run(self, chunk: Chunk) -> None:
        kind = chunk.kind or "text"
        goes_on = bool(self.steps) and self.steps[-1].kind == kind and kind != "status"
        if not goes_on or (chunk.is_text and not self._unsettled):
            self.steps.append(Step(kind))
            if chunk.is_text:
                self._unsettled.append(self.steps[-1])
        self.steps[-1].parts.setdefault("text", []).append(chunk.delta)


async def read_steps(call: AsyncCall, record: CallDetails) -> list[Step] | None:
    """The steps so far, or None if the hub no longer has them."""
    steps, is_open = Steps(), record.state not in _ENDED
    try:
        async with (
            asyncio.timeout(_MAX_OPEN_SECONDS if is_open else None),
            contextlib.aclosing(call._follow()) as events,
        ):
            while True:
                async with asyncio.timeout(_PAUSE if is_open else None):
                    event = await anext(events, None)
                if event is None:
                    break
                if isinstance(event, Chunk):
                    steps.add(event)
    except TimeoutError:
        pass
    except Refused as error:
        if error.code in (ErrorCode.GONE, ErrorCode.NOT_FOUND):
            return None
        raise
    return steps.steps
