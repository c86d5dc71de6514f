"""The agent socket under any ASGI server. `roost serve` uses server/socket_hook.py instead."""

import asyncio
import contextlib
from collections import deque

from starlette.websockets import WebSocket, WebSocketDisconnect

from roost_hub.connections.key_login import SocketAddress
from roost_hub.connections.link import Receiver, fit_close_reason, most_unsent
from roost_hub.connections.login import Login, LoginServices, agent_id_in
from roost_hub.core.errors import Refusal
from roost_hub.web.responses import RELAY_ERRORS
from roost_hub.web.services import services_of
from roost_protocol.codes import CloseCode

_CLOSE_TIMEOUT = 2


async def agent_socket(websocket: WebSocket) -> None:
    try:
        agent_id = agent_id_in(websocket.url.query)
    except Refusal as refusal:
        await websocket.send_denial_response(RELAY_ERRORS.response(refusal))
        return
    await websocket.accept()
    port = (websocket.scope.get("server") or ("", 0))[1] or 0
    address = SocketAddress(agent_id, websocket.headers.get("host", ""), port)
    await _AsgiLink(websocket, services_of(websocket.scope)[LoginServices], address).run()


class _AsgiLink:
    def __init__(
        self, websocket: WebSocket, services: LoginServices, address: SocketAddress
    ) -> None:
        self.receiver: Receiver = Login(services, self, address)
        self.congested = False
        self._websocket = websocket
        self._settings = services.settings
        self._outgoing: deque[tuple[bytes, bool]] = deque()
        self._unsent = 0
        self._closing: tuple[int, str] | None = None
        self._has_output, self._drained = asyncio.Event(), asyncio.Event()
        self._may_read, self._over = asyncio.Event(), asyncio.Event()
        self._may_read.set()

    async def run(self) -> None:
        reading, writing = asyncio.create_task(self._read()), asyncio.create_task(self._write())
        try:
            await self._over.wait()
            if self._closing:
                await asyncio.wait([writing], timeout=_CLOSE_TIMEOUT)
        finally:
            reading.cancel()
            writing.cancel()
            self._lost(CloseCode.ABNORMAL)

    def send(self, payload: bytes, *, binary: bool) -> None:
        if self._over.is_set():
            return
        self._outgoing.append((payload, binary))
        self._unsent += len(payload)
        self.congested = self._unsent > self._settings.max_buffer_bytes
        self._has_output.set()
        if self._unsent > most_unsent(self._settings):
            self._over.set()

    async def drain(self) -> None:
        while self.congested:
            self._drained.clear()
            await self._drained.wait()

    def pause_reading(self) -> None:
        self._may_read.clear()

    def resume_reading(self) -> None:
        self._may_read.set()

    def close(self, code: int, reason: str) -> None:
        self._closing = self._closing or (code, fit_close_reason(reason))
        self._has_output.set()
        self._over.set()

    def _lost(self, code: int) -> None:
        self._over.set()
        if not self._closing:
            self.receiver.disconnected(code)

    async def _read(self) -> None:
        while await self._may_read.wait():
            message = await self._websocket.receive()
            if message["type"] == "websocket.disconnect":
                self._lost(message["code"])
            if self._over.is_set():
                return
            text = message.get("text")
            payload = message["bytes"] if text is None else text.encode()
            if len(payload) > self.receiver.max_message_bytes:
                self.receiver.oversized(payload)
            else:
                self.receiver.receive([payload])

    async def _write(self) -> None:
        # What a server raises on a dead socket varies. `_read` reports the disconnect.
        with contextlib.suppress(WebSocketDisconnect, RuntimeError, OSError):
            while self._outgoing or not self._closing:
                if not self._outgoing:
                    self._has_output.clear()
                    await self._has_output.wait()
                    continue
                payload, binary = self._outgoing.popleft()
                if binary:
                    await self._websocket.send_bytes(payload)
                else:
                    await self._websocket.send_text(payload.decode())
                self._unsent -= len(payload)
                self.congested = self._unsent > self._settings.max_buffer_bytes
                self._drained.set()
            await self._websocket.close(*self._closing)
