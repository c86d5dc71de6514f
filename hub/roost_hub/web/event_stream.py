"""A call's events as an HTTP response."""

import asyncio
from collections.abc import Callable
from typing import Protocol

from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from roost_hub.calls.reader import AnyReader, Sink
from roost_hub.calls.service import CallService
from roost_hub.core.settings import Settings
from roost_hub.web.download import until_hangup
from roost_hub.web.services import services_of

DIRECT_SINK = "roost.direct_sink"
"""The ASGI extension by which a server offers a Sink that writes straight to its transport.

It is opened before the response starts, since it decides how the body is delimited.
"""

_HEADERS = {
    "Content-Type": "text/event-stream",
    "Cache-Control": "no-cache",
    "X-Accel-Buffering": "no",
}


class NoMoreEvents(Response):
    """Stops an EventSource, which reconnects after any stream that ends, even an empty one."""

    status_code = 204

    def __init__(self) -> None:
        super().__init__(status_code=self.status_code)


class BodySink(Sink[bytes], Protocol):
    async def finish(self) -> None: ...


class EventStream(Response):
    media_type = "text/event-stream"

    def __init__(
        self,
        calls: CallService,
        open_reader: Callable[[Sink[bytes]], AnyReader],
        *,
        hangup_cancels: bool = False,
        opening: bytes = b"",
    ) -> None:
        self.status_code = 200
        self.init_headers(_HEADERS)
        self._calls = calls
        self._open_reader = open_reader
        self._hangup_cancels = hangup_cancels
        self._opening = opening

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if _stays_open(scope):
            self.headers["Connection"] = "keep-alive"
        open_direct = scope.get("extensions", {}).get(DIRECT_SINK)
        direct = open_direct(send) if open_direct else None
        await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
        if scope["method"] == "HEAD":
            await send({"type": "http.response.body"})
            return
        limit = services_of(scope)[Settings].max_buffer_bytes
        sink: BodySink = direct or _AsgiSink(send, limit // 2)
        if self._opening:
            sink.write(self._opening)
        reader = self._open_reader(sink)
        watcher = asyncio.create_task(_stop_on_hangup(receive, reader))
        try:
            await self._serve(scope, reader, sink)
            await sink.finish()
        except BaseException:
            sink.abort()
            raise
        finally:
            watcher.cancel()

    async def _serve(self, scope: Scope, reader: AnyReader, sink: BodySink) -> None:
        await self._calls.serve(reader, hangup_cancels=self._hangup_cancels)


def _stays_open(scope: Scope) -> bool:
    asked = Headers(scope=scope).get("connection", "").lower()
    return scope["http_version"] == "1.1" and "close" not in asked


async def _stop_on_hangup(receive: Receive, reader: AnyReader) -> None:
    await until_hangup(receive)
    reader.stop()


class _AsgiSink:
    def __init__(self, send: Send, limit: int) -> None:
        self.congested = False
        self.on_drained: Callable[[], None] = lambda: None
        self._send = send
        self._limit = limit
        self._pieces: list[bytes] = []
        self._unsent = 0
        self._finished = False
        self._has_output = asyncio.Event()
        self._pump = asyncio.create_task(self._send_pieces())

    def write(self, data: bytes) -> None:
        self._pieces.append(data)
        self._unsent += len(data)
        self.congested = self.congested or self._unsent > self._limit
        self._has_output.set()

    def backlog(self) -> int:
        return self._unsent

    def abort(self) -> None:
        self._pump.cancel()

    async def finish(self) -> None:
        self._finished = True
        self._has_output.set()
        await asyncio.gather(self._pump, return_exceptions=True)

    async def _send_pieces(self) -> None:
        more = True
        while more:
            await self._has_output.wait()
            self._has_output.clear()
            body, self._pieces, more = b"".join(self._pieces), [], not self._finished
            await self._send({"type": "http.response.body", "body": body, "more_body": more})
            self._unsent -= len(body)
            if self.congested and self._unsent <= self._limit:
                self.congested = False
                self.on_drained()
