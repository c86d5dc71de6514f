"""Bare WebSocket and HTTP clients.

They report trouble by raising from their callbacks, which the generator treats as a failed run.
"""

import asyncio
import base64
import random
import socket
import struct
from collections.abc import Callable, Mapping
from typing import Self, cast

import httptools

from bench.relay.jobs import LOOPBACK
from bench.relay.load.frames import CLOSE, PING, PONG, FrameReader, encode_frame

Receiver = Callable[[bytes], None]
_TRY_LATER = 1013
_NO_LINGER = struct.pack("ii", 1, 0)


class ServerError(Exception):
    """The server refused a request, or hung up when it should not have."""


def encode_request(method: str, path: str, headers: Mapping[str, str], body: bytes = b"") -> bytes:
    lines = [f"{method} {path} HTTP/1.1", f"Host: {LOOPBACK}"]
    lines += [f"{name}: {value}" for name, value in headers.items()]
    if body:
        lines += ["Content-Type: application/json", f"Content-Length: {len(body)}"]
    return "\r\n".join([*lines, "", ""]).encode() + body


def encode_upgrade(path: str) -> bytes:
    headers = {
        "Connection": "Upgrade",
        "Upgrade": "websocket",
        "Sec-WebSocket-Version": "13",
        "Sec-WebSocket-Key": base64.b64encode(random.randbytes(16)).decode(),
    }
    return encode_request("GET", path, headers)


class Connection(asyncio.Protocol):
    transport: asyncio.Transport

    async def connect(self, port: int) -> Self:
        await asyncio.get_running_loop().create_connection(lambda: self, LOOPBACK, port)
        return self

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        # Close with a reset, or a few runs would leave every local port in TIME_WAIT.
        endpoint = transport.get_extra_info("socket")
        endpoint.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _NO_LINGER)


class WebSocket(Connection):
    """Hands `receiver` the payload of each data frame."""

    def __init__(self, receiver: Receiver) -> None:
        self._receiver = receiver
        self._reader = FrameReader()
        self._head = b""
        self._upgraded = asyncio.Event()
        self.is_writable = True
        self.on_lost: Callable[[], None] | None = None
        """If set, a lost socket or a close that says to retry calls this, instead of failing."""

    async def open(self, port: int, greeting: bytes) -> None:
        await self.connect(port)
        self.transport.write(greeting)
        await self._upgraded.wait()

    def send(self, payload: bytes) -> None:
        self.transport.write(encode_frame(payload))

    def data_received(self, data: bytes) -> None:
        if not self._upgraded.is_set():
            data = self._read_head(data)
        for opcode, payload in self._reader.feed(data):
            if opcode < CLOSE:
                self._receiver(payload)
            elif opcode == PING:
                self.transport.write(encode_frame(payload, PONG))
            elif opcode == CLOSE:
                code, reason = int.from_bytes(payload[:2]), payload[2:]
                if not (self.on_lost and code == _TRY_LATER):
                    raise ServerError(f"a WebSocket was closed with {code} {reason!r}")

    def _read_head(self, data: bytes) -> bytes:
        self._head, ended, rest = (self._head + data).partition(b"\r\n\r\n")
        if ended:
            if not self._head.startswith(b"HTTP/1.1 101"):
                raise ServerError(f"a WebSocket was refused: {self._head + ended + rest!r}")
            self._upgraded.set()
        return rest

    def pause_writing(self) -> None:
        self.is_writable = False

    def resume_writing(self) -> None:
        self.is_writable = True

    def connection_lost(self, exc: Exception | None) -> None:
        if not self.on_lost:
            raise ServerError(f"a WebSocket was dropped: {exc or 'end of stream'}")
        self._upgraded.set()
        self.on_lost()


class Http(Connection):
    """One request at a time, on a connection that is kept alive.

    The events of a successful response go to `receiver`, whole. Other bodies are kept in `body`.
    """

    def __init__(self, receiver: Receiver | None = None) -> None:
        self._receiver = receiver
        self._parser = httptools.HttpResponseParser(self)
        self._status = 0
        self._complete = False
        self.body = b""
        self.answered = asyncio.Event()
        self.idle = asyncio.Event()
        self.idle.set()

    def send(self, request: bytes) -> None:
        self.body, self._complete = b"", False
        self.answered.clear()
        self.idle.clear()
        self.transport.write(request)

    async def fetch(self, request: bytes) -> bytes:
        self.send(request)
        await self.idle.wait()
        return self.body

    def data_received(self, data: bytes) -> None:
        self._parser.feed_data(data)
        if self._status >= 300:
            if self._complete:
                raise ServerError(f"a request got {self._status}: {self.body!r}")
            return
        if self._receiver:
            events, ended, self.body = self.body.rpartition(b"\n\n")
            if ended:
                self._receiver(events)
        if self._complete:
            self.idle.set()

    def on_headers_complete(self) -> None:
        self._status = self._parser.get_status_code()
        self.answered.set()

    def on_body(self, body: bytes) -> None:
        self.body += body

    def on_message_complete(self) -> None:
        self._complete = True

    def connection_lost(self, exc: Exception | None) -> None:
        if not self.idle.is_set():
            raise ServerError(f"a response was cut short: {exc or 'end of stream'}")
