"""Translates a gateway's frames into the reply of one run."""

from collections.abc import AsyncIterator, Callable, Iterator

from roost import Chunk, Reset, Usage
from roost_adapters import messages, usage
from roost_adapters.openclaw.gateway import Frame
from roost_adapters.owner_files import lookup


async def translate(
    frames: AsyncIterator[Frame],
    request_id: str,
    run_id: str,
    on_usage: Callable[[Usage], object] = lambda used: None,
) -> AsyncIterator[str | Chunk]:
    events = _RunEvents()
    async for frame in frames:
        match frame:
            case {"event": "agent", "payload": dict(event)} if event.get("runId") == run_id:
                for piece in events.translate(event.get("stream"), event.get("data")):
                    yield piece
            case {"type": "res", "payload": {"status": "accepted"}}:
                pass
            case {"type": "res"} if frame.get("id") == request_id:
                if not frame.get("ok") or lookup(frame, "payload", "status") != "ok":
                    reason = lookup(frame, "error", "message") or lookup(
                        frame, "payload", "summary"
                    )
                    raise messages.model_failure("OpenClaw", messages.text_of(reason))
                if not events.has_text:
                    yield messages.text_of(lookup(frame, "payload", "result", "payloads"))
                if about := lookup(frame, "payload", "result", "meta", "agentMeta"):
                    on_usage(_usage_in(about))
                return
    raise messages.model_failure("OpenClaw", "the gateway closed the socket")


def _usage_in(about: object) -> Usage:
    counts = lookup(about, "usage")
    return usage.updated(
        Usage(),
        model=lookup(about, "model"),
        input_tokens=usage.sum_of(counts, "input", "cacheRead", "cacheWrite"),
        output_tokens=usage.sum_of(counts, "output"),
        cached_tokens=usage.sum_of(counts, "cacheRead"),
        cost_usd=lookup(counts, "cost", "total") or None,  # It is 0 for a model with no price.
    )


class _RunEvents:
    """Translates one run's events, and tracks which text has been sent already."""

    def __init__(self) -> None:
        self.has_text = False
        self._since_last_tool = ""

    def translate(self, stream: object, data: object) -> Iterator[str | Chunk]:
        match stream, data:
            case "assistant", {"delta": str(delta)}:
                self.has_text = self.has_text or bool(delta)
                self._since_last_tool += delta
                yield delta
            case "item", {"kind": "preamble", "progressText": str(preamble)}:
                # Protocol 4 repeats the text that precedes a tool call as a preamble.
                yield self._unsent_part(preamble)
            case "thinking", {"delta": str(delta)} if delta:
                yield messages.thinking(delta)
            case "tool", {"phase": "start", "toolCallId": str(call_id), "name": str(name)}:
                self._since_last_tool = ""
                yield from messages.tool_use(call_id, name, lookup(data, "args"))
            case "tool", {"phase": "result", "toolCallId": str(call_id)}:
                yield messages.tool_result(call_id, lookup(data, "result"))
            case "run_status", {"phase": "retrying", "message": str(message)}:
                if self._since_last_tool:
                    self._since_last_tool = ""
                    yield Reset()
                yield Chunk(message, "status")
            case "lifecycle", {"phase": "error"}:
                # Protocol 3 reports success after this event, so the run must fail here.
                raise messages.model_failure("OpenClaw", messages.text_of(lookup(data, "error")))

    def _unsent_part(self, preamble: str) -> str:
        """Return the part of a preamble that was not streamed yet, ignoring whitespace."""
        sent, remaining = "".join(self._since_last_tool.split()), preamble
        if not "".join(preamble.split()).startswith(sent):
            return ""
        for _ in sent:
            remaining = remaining.lstrip()[1:]
        self._since_last_tool += remaining
        return remaining
