"""uvicorn's `ws=` hook: an agent's frames are handled as they are read, with no task between."""

import asyncio
from typing import Any, cast

from uvicorn.server import ServerState
from websockets.frames import Close, Frame, Opcode
from websockets.http11 import Request, Response
from websockets.server import ServerProtocol

from roost_hub.connections.key_login import SocketAddress
from roost_hub.connections.link import Receiver, fit_close_reason, most_unsent
from roost_hub.connections.login import Login, LoginServices, agent_id_in
from roost_hub.core.errors import Refusal
from roost_hub.core.hosts import HostGuard
from roost_hub.server.batching import batch
from roost_hub.server.framing import MessageSplitter
from roost_hub.web.responses import RELAY_ERRORS
from roost_hub.web.services import Services
from roost_protocol.codes import CloseCode, ErrorCode

_CLOSE_TIMEOUT = 2


class Handshake(asyncio.Protocol):
    """Receives the whole upgrade request from uvicorn in one call."""

    def __init__(self, app_state: dict[str, Any], server_state: ServerState, **_: object) -> None:
        self._services: Services = app_state["services"]
        self._connections = server_state.connections

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        protocol = ServerProtocol()
        protocol.receive_data(data)
        request = next(iter(protocol.events_received()), None)
        try:
            if not isinstance(request, Request):
                raise Refusal(ErrorCode.INVALID_REQUEST, "This is not a WebSocket handshake")
            address = self._admit(request)
            response = protocol.accept(request)
        except Refusal as refusal:
            response = _rejection(protocol, refusal)
        if response.status_code != 101:
            response.headers["Sec-WebSocket-Version"] = "13"  # RFC 6455, section 4.4.
        self._transport.write(response.serialize())
        if response.status_code == 101:
            SocketLink(self._transport, self._services[LoginServices], address, self._connections)
        else:
            self._transport.close()

    def _admit(self, request: Request) -> SocketAddress:
        host, origin = (", ".join(request.headers.get_all(name)) for name in ("Host", "Origin"))
        self._services[HostGuard].check(host, origin)
        path, _, query = request.path.partition("?")
        if path.rstrip("/") != "/ws":
            raise Refusal(ErrorCode.NOT_FOUND, "The agent socket is at /ws")
        return SocketAddress(
            agent_id_in(query), host, self._transport.get_extra_info("sockname")[1]
        )


def _rejection(protocol: ServerProtocol, refusal: Refusal) -> Response:
    response = protocol.reject(refusal.status, bytes(RELAY_ERRORS.response(refusal).body).decode())
    del response.headers["Content-Type"]
    response.headers["Content-Type"] = "application/json"
    return response


class SocketLink(asyncio.Protocol):
    __slots__ = (
        "_closing", "_connections", "_drained", "_most_unsent", "_splitter", "_transport",
        "congested", "receiver",
    )  # fmt: skip

    def __init__(
        self,
        transport: asyncio.Transport,
        services: LoginServices,
        address: SocketAddress,
        connections: set[Any],
    ) -> None:
        self.receiver: Receiver = Login(services, self, address)
        self.congested = False
        self._transport = transport
        self._most_unsent = most_unsent(services.settings)
        self._connections = connections
        self._splitter = MessageSplitter()
        self._drained: asyncio.Event | None = None
        self._closing: asyncio.TimerHandle | None = None
        connections.add(self)
        transport.set_protocol(self)
        transport.set_write_buffer_limits(services.settings.max_buffer_bytes)

    def data_received(self, data: bytes) -> None:
        batch.add(self, data)

    def handle(self, data: bytes) -> None:
        if self._closing:
            return
        splitter, receiver = self._splitter, self.receiver
        if messages := splitter.feed(data, receiver.max_message_bytes):
            receiver.receive(messages)
        if splitter.needs_attention and not self._closing:
            self._handle_control()

    def _handle_control(self) -> None:
        self._splitter.needs_attention = False
        protocol = self._splitter.protocol
        self._write(b"".join(protocol.data_to_send()))
        if protocol.eof_sent:
            self._half_close()
            close = protocol.close_rcvd
            self.receiver.disconnected(close.code if close else CloseCode.ABNORMAL)
        elif self._splitter.oversized is not None:
            self.receiver.oversized(self._splitter.oversized)

    def send(self, payload: bytes, *, binary: bool) -> None:
        self._write(Frame(Opcode.BINARY if binary else Opcode.TEXT, payload).serialize(mask=False))

    def close(self, code: int, reason: str) -> None:
        payload = Close(code, fit_close_reason(reason)).serialize()
        self._write(Frame(Opcode.CLOSE, payload).serialize(mask=False))
        self._half_close()

    def _write(self, data: bytes) -> None:
        if self._closing or self._transport.is_closing():
            return
        self._transport.write(data)
        if self.congested and self._transport.get_write_buffer_size() > self._most_unsent:
            self._transport.abort()

    def _half_close(self) -> None:
        """Half-close and keep reading: a close with unread input resets, losing the close frame."""
        if not self._closing and not self._transport.is_closing():
            loop = asyncio.get_running_loop()
            self._closing = loop.call_later(_CLOSE_TIMEOUT, self._transport.abort)
            self._transport.resume_reading()
            self._transport.write_eof()

    def abort(self) -> None:
        self._transport.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        batch.run()  # Handle what it sent before reporting that it is gone.
        self._connections.discard(self)
        self._splitter.discard()
        if self._closing:
            self._closing.cancel()
        else:
            self.receiver.disconnected(CloseCode.ABNORMAL)

    def eof_received(self) -> None:
        batch.run()
        if self._transport.get_write_buffer_size():
            self._transport.abort()  # A graceful close would wait for a peer that has left.

    def pause_reading(self) -> None:
        if not self._closing and not self._transport.is_closing():
            self._transport.pause_reading()

    def resume_reading(self) -> None:
        if not self._transport.is_closing():
            self._transport.resume_reading()

    def pause_writing(self) -> None:
        self.congested = True

    def resume_writing(self) -> None:
        self.congested = False
        if self._drained:
            self._drained.set()

    async def drain(self) -> None:
        while self.congested:
            self._drained = asyncio.Event()
            await self._drained.wait()

    def shutdown(self) -> None:
        """Called by uvicorn when the server is stopping."""
        self._transport.close()
