"""A call's events in the vocabulary of the chat route."""

from collections.abc import Iterator

import msgspec

from roost_hub.calls.model import Ending, Notice, decode_logged
from roost_protocol.events import ChunkEvent, DoneEvent, ErrorEvent, Event, QuestionEvent
from roost_protocol.reply_text import RESTARTED_PARAGRAPH
from roost_protocol.sse import PING, encode_event, number_events

_Event = dict[str, object]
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
        return b"".join([self._for_logged(n, event) for n, event in enumerate(events, first)])

    def notice(self, event: Notice) -> bytes:
        return encode_event(_as_data(event))

    def ending(self, ending: Ending) -> bytes:
        return self._encode(ending.number, self._for_ending(ending))

    def _for_logged(self, number: int, encoded: bytes) -> bytes:
        match decode_logged(encoded):
            case ChunkEvent() as chunk:
                chunk = ChunkEvent(RESTARTED_PARAGRAPH) if chunk.is_reset else chunk
                return self._encode(number, self._for_chunk(number, chunk))
            case QuestionEvent() as question:
                return self._encode(number, iter([*self._enter(None, number), _as_data(question)]))
        return b""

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
        if usage := ending.event.usage:
            yield {"type": "data-usage", "data": usage}
        match ending.event:
            case ErrorEvent(code, message):
                yield {"type": "error", "errorText": message, "code": code}
            case DoneEvent(attachments, data=data):
                if data is not None:
                    yield {"type": "data-result", "data": data}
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


def _as_data(event: Event) -> _Event:
    """An event that the chat vocabulary has no word for, as one of its custom data parts."""
    fields = msgspec.to_builtins(event)
    return {"type": f"data-{fields.pop('type')}", "data": fields}
