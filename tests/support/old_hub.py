"""The socket of a hub of release 0.1, which names no features, and acknowledges replies."""

import asyncio

import msgpack
from websockets.asyncio.server import serve

from tests.support.wire import PATIENCE


class OldHub:
    async def __aenter__(self):
        self.frames = asyncio.Queue()
        """What the agent has sent since it logged in."""
        self._socket = asyncio.Future()
        self._server = await serve(self._serve, "127.0.0.1", 0)
        self.url = f"http://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        await self._server.wait_closed()

    async def send_call(self):
        socket = await asyncio.wait_for(self._socket, PATIENCE)
        ids = {"request_id": "request", "session_id": "session"}
        await socket.send(
            msgpack.packb({"type": "message", "content": "", "attachments": [], **ids})
        )

    async def _serve(self, socket):
        await socket.recv()
        await socket.send(msgpack.packb({"type": "registered", "status": "ok"}))
        self._socket.set_result(socket)
        async for payload in socket:
            self.frames.put_nowait(frame := msgpack.unpackb(payload))
            if "seq" in frame:
                ack = {"type": "ack", "request_id": frame["request_id"], "seq": frame["seq"]}
                await socket.send(msgpack.packb(ack))
