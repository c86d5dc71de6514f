"""A stand-in for three vendors' model APIs, which answers as a test has planned."""

import asyncio
import contextlib
import json
import uuid
from dataclasses import dataclass

from tests.support.servers import Server, read_request

USAGE = {"input_tokens": 10, "output_tokens": 5}


@dataclass
class Answer:
    words: tuple = ("Done.",)
    thinking: str = ""
    tool: tuple | None = None
    """Its name and arguments."""
    status: int = 200
    pause: asyncio.Event | None = None
    """Awaited before the last of the words."""


class MockModel(Server):
    def __init__(self):
        self.requests = []
        self.disconnected = asyncio.Event()
        self.plan(Answer())

    def plan(self, *answers):
        """The last one is given again and again."""
        self._answers = list(answers)

    @property
    def received(self):
        """All that has been sent to the model."""
        return "\n".join(request.body.decode() for request in self.requests)

    async def _serve(self, reader, writer):
        with contextlib.closing(writer), contextlib.suppress(asyncio.IncompleteReadError, OSError):
            request = await read_request(reader)
            answer = Answer()
            if request.body and request.json.get("tools"):  # Not a request for a title or the like.
                self.requests.append(request)
                answer = self._answers.pop(0) if len(self._answers) > 1 else self._answers[0]
            events = next((f for path, f in _APIS.items() if path in request.path), None)
            if events is None or answer.status != 200:
                writer.write(_refusal(answer.status if events else 404))
                return
            writer.write(b"HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n")
            writer.write(b"Connection: close\r\n\r\n")
            for event in events(answer):
                if event is None:
                    if answer.pause and not await self._wait(answer.pause, reader):
                        return
                    continue
                name = f"event: {event['type']}\n" if "type" in event else ""
                writer.write(f"{name}data: {json.dumps(event)}\n\n".encode())
            await writer.drain()

    async def _wait(self, pause, reader):
        waits = [asyncio.create_task(pause.wait()), asyncio.create_task(reader.read(1))]
        try:
            await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for wait in waits:
                wait.cancel()
        if not pause.is_set():
            self.disconnected.set()
        return pause.is_set()


def _refusal(status):
    error = {"type": "authentication_error", "code": status, "status": "UNAUTHENTICATED"}
    body = json.dumps({"type": "error", "error": {**error, "message": "invalid api key"}})
    head = f"HTTP/1.1 {status} No\r\nContent-Type: application/json\r\nConnection: close\r\n"
    return f"{head}Content-Length: {len(body)}\r\n\r\n{body}".encode()


def _new_id(prefix):
    return f"{prefix}_{uuid.uuid4().hex[:10]}"


def _with_pause(events):
    return [*events[:-1], None, *events[-1:]]


def _anthropic(answer):
    blocks = []
    if answer.thinking:
        thought = {"type": "thinking_delta", "thinking": answer.thinking}
        signature = {"type": "signature_delta", "signature": "c2ln"}
        blocks.append(({"type": "thinking", "thinking": ""}, [thought, signature]))
    words = [{"type": "text_delta", "text": word} for word in answer.words]
    blocks.append(({"type": "text", "text": ""}, _with_pause(words)))
    if answer.tool:
        use = {"type": "tool_use", "id": _new_id("toolu"), "name": answer.tool[0], "input": {}}
        arguments = {"type": "input_json_delta", "partial_json": json.dumps(answer.tool[1])}
        blocks.append((use, [arguments]))

    message = {"id": _new_id("msg"), "role": "assistant", "model": "m", "content": []}
    yield {"type": "message_start", "message": {**message, "type": "message", "usage": USAGE}}
    for index, (block, deltas) in enumerate(blocks):
        yield {"type": "content_block_start", "index": index, "content_block": block}
        for delta in deltas:
            yield delta and {"type": "content_block_delta", "index": index, "delta": delta}
        yield {"type": "content_block_stop", "index": index}
    stop = {"stop_reason": "tool_use" if answer.tool else "end_turn"}
    yield {"type": "message_delta", "delta": stop, "usage": USAGE}
    yield {"type": "message_stop"}


def _openai(answer):
    def item(state, type, **fields):
        return {"type": f"response.output_item.{state}", "item": {"type": type, **fields}}

    response = {"id": _new_id("resp")}
    yield {"type": "response.created", "response": response}
    if answer.thinking:
        summary = [{"type": "summary_text", "text": answer.thinking}]
        yield item("done", "reasoning", id=_new_id("rs"), summary=summary)
    message = {"id": _new_id("msg"), "role": "assistant"}
    yield item("added", "message", **message, content=[])
    yield from _with_pause(
        [{"type": "response.output_text.delta", "delta": w} for w in answer.words]
    )
    text = {"type": "output_text", "text": "".join(answer.words)}
    yield item("done", "message", **message, content=[text])
    if answer.tool:
        name, arguments = answer.tool[0], json.dumps(answer.tool[1])
        yield item("done", "function_call", call_id=_new_id("call"), name=name, arguments=arguments)
    usage = {**USAGE, "total_tokens": 15}
    yield {"type": "response.completed", "response": {**response, "usage": usage}}


def _google(answer):
    def saying(part, **fields):
        return {"candidates": [{"content": {"role": "model", "parts": [part]}, **fields}]}

    if answer.thinking:
        yield saying({"text": answer.thinking, "thought": True})
    yield from _with_pause([saying({"text": word}) for word in answer.words])
    call = answer.tool and {"functionCall": {"name": answer.tool[0], "args": answer.tool[1]}}
    usage = {"promptTokenCount": 10, "candidatesTokenCount": 5, "totalTokenCount": 15}
    yield {**saying(call or {"text": ""}, finishReason="STOP"), "usageMetadata": usage}


_APIS = {"/v1/messages": _anthropic, "/v1/responses": _openai, ":streamGenerateContent": _google}
