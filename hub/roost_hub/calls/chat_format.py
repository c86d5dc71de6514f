"""A call's events in the vocabulary of the chat route."""

from collections.abc import Iterator

from roost_hub.calls.model import Ending
from roost_protocol.events import ChunkEvent, DoneEvent, ErrorEvent
from roost_protocol.sse import PING, decode_event, encode_event, number_events

_Event = dict[str, str]
_PARTS = {None: "text", "text": "text", "thinking": "reasoning"}


def chat_opening(call_id: str) -> bytes:
    return encode_event({"type": "start", "messageId": call_id})


class Chat:
    """One of the agent's events can become several. The last carries its content and its number."""

    keepalive = ping = PING

    def __init__(self, resumable: bool) -> None:
        self.resumable = resumable
        self._part: str | None = None
        self._part_id = ""

    def chunks(self, first: int, events: list[bytes]) -> bytes:
        chunks = [chunk for chunk in map(decode_event, events) if isinstance(chunk, ChunkEvent)]
        return b"".join(
            [self._encode(n, self._for_chunk(n, c)) for n, c in enumerate(chunks, first)]
        )

    def ending(self, ending: Ending) -> bytes:
        return self._encode(ending.number, self._for_ending(ending))

    def _encode(self, number: int, events: Iterator[_Event]) -> bytes:
        *leading, last = map(encode_event, events)
        return b"".join(
            [*leading, number_events(number, [last]) if self.resumable and number else last]
        )

    def _for_chunk(self, number: int, chunk: ChunkEvent) -> Iterator[_Event]:
        part, tool = _PARTS.get(chunk.kind), {"toolCallId": chunk.tool_call_id or ""}
        yield from self._enter(part, number)
        if part:
            yield {"type": f"{part}-delta", "id": self._part_id, "delta": chunk.delta}
        elif chunk.kind == "tool_start":
            yield {"type": "tool-input-start", **tool, "toolName": chunk.tool_name or ""}
        elif chunk.kind == "tool_input":
            yield {"type": "tool-input-delta", **tool, "inputTextDelta": chunk.delta}
        elif chunk.kind == "tool_result":
            yield {"type": "tool-output-available", **tool, "output": chunk.delta}
        else:
            yield {"type": "data-status", "data": chunk.delta}

    def _for_ending(self, ending: Ending) -> Iterator[_Event]:
        yield from self._enter(None, 0)
        match ending.event:
            case ErrorEvent(code, message):
                yield {"type": "error", "errorText": message, "code": code}
            case DoneEvent(attachments):
                for file in attachments:
                    yield {"type": "source-url", "title": file.name, "url": file.url}
                yield {"type": "finish"}

    def _enter(self, part: str | None, number: int) -> Iterator[_Event]:
        if part != self._part:
            if self._part:
                yield {"type": f"{self._part}-end", "id": self._part_id}
            self._part, self._part_id = part, str(number)
            if part:
                yield {"type": f"{part}-start", "id": self._part_id}
