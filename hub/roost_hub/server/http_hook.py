"""uvicorn's `http=` hook: event streams write straight to the transport; headers are bounded."""

import asyncio
import functools
import sys
from collections.abc import Callable
from typing import Any, cast

import httptools
from starlette.types import ASGIApp, Receive, Scope, Send
from uvicorn.protocols.http.httptools_impl import (
    STATUS_LINE,
    HttpToolsProtocol,
    RequestResponseCycle,
)

from roost_hub.core.errors import Refusal
from roost_hub.core.settings import Settings
from roost_hub.server.batching import batch
from roost_hub.web.event_stream import DIRECT_SINK
from roost_hub.web.open_streams import OpenStreams
from roost_hub.web.responses import RELAY_ERRORS
from roost_protocol.codes import ErrorCode

_LINGER = 2
_MAX_PIPELINED = 16


class DirectSink:
    """The body of a response whose headers uvicorn sends."""

    __slots__ = (
        "_chunked", "_send", "_transport", "abort", "backlog", "congested", "on_drained",
    )  # fmt: skip

    def __init__(self, transport: asyncio.Transport, send: Send, *, chunked: bool) -> None:
        self.congested = False
        self.on_drained: Callable[[], None] = lambda: None
        self.backlog = transport.get_write_buffer_size
        self.abort = transport.abort
        self._transport = transport
        self._send = send
        self._chunked = chunked

    def write(self, data: bytes) -> None:
        if data and self._chunked:  # An empty piece would end the body.
            data = b"%x\r\n%b\r\n" % (len(data), data)
        if batch.writes is not None:
            batch.writes.append((self._transport, data))
        elif not self._transport.is_closing():
            self._transport.write(data)

    async def finish(self) -> None:
        if self._transport.is_closing():
            await asyncio.sleep(0)  # Let uvicorn see the disconnect, so that it does not write.
        await self._send({"type": "http.response.body"})


class HttpHook(HttpToolsProtocol):
    _sink: DirectSink | None = None
    _header_timer: asyncio.TimerHandle | None = None
    _declined_at: int | None = None
    _current_cycle: RequestResponseCycle
    """The request being answered. uvicorn's `cycle` is the newest, which may still be queued."""
    _has_scarce_descriptor = False
    _lingering = False
    _in_headers = False
    _header_bytes = 0
    """The bytes of headers or trailers that have arrived since the last piece of a body."""

    @property
    def _settings(self) -> Settings:
        settings: Settings = self.app_state["services"][Settings]
        return settings

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        # Half the limit, since the write that crosses this mark may be a whole read of chunks.
        transport.set_write_buffer_limits(self._settings.max_buffer_bytes // 2)
        descriptor = transport.get_extra_info("socket").fileno()
        self._has_scarce_descriptor = self.app_state["services"][OpenStreams].is_scarce(descriptor)
        self._await_headers()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_header_timer()
        if self.pipeline:
            self.cycle = self._current_cycle  # uvicorn reports the disconnect only to `cycle`.
            self.pipeline.clear()  # Each entry holds a body, and refers back to this object.
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        # Parse in slices, since the parser does not report where the headers ended.
        while data and not self._ignores_input:
            room = self._settings.max_header_bytes - self._header_bytes
            self._parse(data[:room])
            data = data[room:]

    @property
    def _ignores_input(self) -> bool:
        transport = self.transport
        return self._lingering or transport.is_closing() or transport.get_protocol() is not self

    def _parse(self, data: bytes) -> None:
        self._header_bytes += len(data)
        super().data_received(data)
        if self._declined_at is not None:
            body, self._declined_at = data[self._declined_at :], None
            self._parse_again_without_upgrade(body)
        elif self._header_bytes >= (limit := self._settings.max_header_bytes):
            message = f"The headers are larger than {limit} bytes (ROOST_MAX_HEADER_BYTES)"
            self._refuse(Refusal(ErrorCode.PAYLOAD_TOO_LARGE, message))

    @property
    def _between_responses(self) -> bool:
        return self.cycle is None or self.cycle.response_complete

    def _start_asgi_task(self, cycle: RequestResponseCycle, app: Any) -> None:
        self._current_cycle = cycle
        if self._has_scarce_descriptor:
            cycle.keep_alive = False  # An idle connection must not hold one of the last.
        super()._start_asgi_task(cycle, functools.partial(self._run_with_sink, app))

    async def _run_with_sink(
        self, app: ASGIApp, scope: Scope, receive: Receive, send: Send
    ) -> None:
        scope["extensions"] = {DIRECT_SINK: self._open_sink}
        try:
            await app(scope, receive, send)
        finally:
            del scope["extensions"]  # Break a reference cycle that would outlive the connection.

    def _should_upgrade(self) -> bool:
        # Handle every kind of upgrade here: uvicorn would drop the body of any but a WebSocket's.
        return True

    def handle_websocket_upgrade(self) -> None:
        if self._get_upgrade() != b"websocket":
            self._declined_at = cast(httptools.HttpParserUpgrade, sys.exception()).args[0]
        elif self._between_responses:
            super().handle_websocket_upgrade()
            # The parser refers back to this object, and `connection_lost` will not be called.
            del self.parser
        else:
            self.transport.abort()  # Frames would be mixed into the response.

    def _parse_again_without_upgrade(self, body: bytes) -> None:
        """Some clients offer HTTP/2 with every request. The parser stops at any such offer."""
        method, version = self.parser.get_method(), self.parser.get_http_version().encode()
        if method == b"CONNECT":
            self.transport.close()
            return
        lines = [b"%b: %b\r\n" % header for header in self.headers if header[0] != b"upgrade"]
        head = b"%b %b HTTP/%b\r\n%b\r\n" % (method, self.url, version, b"".join(lines))
        self.parser = httptools.HttpRequestParser(self)
        self.data_received(head + body)

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self._in_headers = True
        self._await_headers()

    def on_header(self, name: bytes, value: bytes) -> None:
        # Proxies do not check trailers, so they must not be treated as headers.
        if self._in_headers:
            super().on_header(name, value)

    def on_headers_complete(self) -> None:
        self._in_headers, self._header_bytes = False, 0
        self._stop_header_timer()
        if len(self.pipeline) >= _MAX_PIPELINED:
            self.transport.abort()
            return
        super().on_headers_complete()
        if self.pipeline:
            self.flow.resume_reading()  # Keep reading, or a disconnect would go unnoticed.

    def on_body(self, body: bytes) -> None:
        self._header_bytes = 0
        super().on_body(body)

    def on_response_complete(self) -> None:
        self._sink = None
        if self.cycle.more_body:
            self._await_headers()  # Bounds the time spent discarding a body that was refused.
        super().on_response_complete()

    def pause_writing(self) -> None:
        super().pause_writing()
        if self._sink:
            self._sink.congested = True

    def resume_writing(self) -> None:
        super().resume_writing()
        if self._sink:
            self._sink.congested = False
            self._sink.on_drained()

    def _open_sink(self, send: Send) -> DirectSink:
        chunked = self._current_cycle.scope["http_version"] != "1.0"
        if not chunked:
            self._current_cycle.chunked_encoding = False  # The body ends with the connection.
        self._sink = DirectSink(self.transport, send, chunked=chunked)
        self._sink.congested = self.flow.write_paused
        return self._sink

    def _await_headers(self) -> None:
        if self._header_timer is None:
            self._header_timer = self.loop.call_later(
                self._settings.request_timeout, self._time_out
            )

    def _stop_header_timer(self) -> None:
        if self._header_timer:
            self._header_timer.cancel()
            self._header_timer = None

    def _time_out(self) -> None:
        message = f"No request within {self._settings.request_timeout:g} s (ROOST_REQUEST_TIMEOUT)"
        self._refuse(Refusal(ErrorCode.REQUEST_TIMEOUT, message))

    def _refuse(self, refusal: Refusal) -> None:
        """Answer a request that the app will never see, if one has begun, and hang up."""
        if self._in_headers and self._between_responses and not self.transport.is_closing():
            body = bytes(RELAY_ERRORS.response(refusal).body)
            head = b"content-type: application/json\r\ncontent-length: %d\r\nconnection: close"
            self.transport.write(
                STATUS_LINE[refusal.status] + head % len(body) + b"\r\n\r\n" + body
            )
            # Closing with unread input would reset the connection and lose the response.
            self._lingering = True
            self.transport.write_eof()
            self._stop_header_timer()
            self._header_timer = self.loop.call_later(_LINGER, self.transport.abort)
        else:
            self.transport.close()
