"""From a gateway's frames to one run's reply."""

from collections.abc import AsyncIterator, Iterator

from roost import Chunk
from roost_adapters import messages
from roost_adapters.openclaw.gateway import Frame
from roost_adapters.owner_files import at


async def translate(
    frames: AsyncIterator[Frame], request_id: str, run_id: str
) -> AsyncIterator[str | Chunk]:
    said = _Said()
    async for frame in frames:
        match frame:
            case {"event": "agent", "payload": dict(event)} if event.get("runId") == run_id:
                for piece in said.pieces_in(event.get("stream"), event.get("data")):
                    yield piece
            case {"type": "res", "payload": {"status": "accepted"}}:
                pass
            case {"type": "res"} if frame.get("id") == request_id:
                if not frame.get("ok") or at(frame, "payload", "status") != "ok":
                    reason = at(frame, "error", "message") or at(frame, "payload", "summary")
                    raise messages.model_failure("OpenClaw", messages.text_of(reason))
                if not said.anything:
                    yield messages.text_of(at(frame, "payload", "result", "payloads"))
                return
    raise messages.model_failure("OpenClaw", "the gateway closed the socket")


class _Said:
    def __init__(self) -> None:
        self.anything = False
        self._since_last_tool = ""

    def pieces_in(self, stream: object, data: object) -> Iterator[str | Chunk]:
        match stream, data:
            case "assistant", {"delta": str(delta)}:
                self.anything = self.anything or bool(delta)
                self._since_last_tool += delta
                yield delta
            case "item", {"kind": "preamble", "progressText": str(whole)}:
                # Protocol 4 says again, as a preamble, text that turns out to precede a tool call.
                yield self._new_part_of(whole)
            case "thinking", {"delta": str(delta)} if delta:
                yield messages.thinking(delta)
            case "tool", {"phase": "start", "toolCallId": str(call_id), "name": str(name)}:
                self._since_last_tool = ""
                yield from messages.tool_use(call_id, name, at(data, "args"))
            case "tool", {"phase": "result", "toolCallId": str(call_id)}:
                yield messages.tool_result(call_id, at(data, "result"))
            case "run_status", {"phase": "retrying", "message": str(message)}:
                yield Chunk(message, "status")
            case "lifecycle", {"phase": "error"}:  # Protocol 3 would go on to report success.
                raise messages.model_failure("OpenClaw", messages.text_of(at(data, "error")))

    def _new_part_of(self, whole: str) -> str:
        """A preamble may be the same words with other white space."""
        said, remaining = "".join(self._since_last_tool.split()), whole
        if not "".join(whole.split()).startswith(said):
            return ""
        for _ in said:
            remaining = remaining.lstrip()[1:]
        self._since_last_tool += remaining
        return remaining
