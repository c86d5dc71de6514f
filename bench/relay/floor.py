"""A minimal Python relay, as a baseline: it only copies bytes between paired sockets.

A client sends its name and a blank line, and waits for the answer. Two clients that give the same
name are joined, and nothing that they send afterwards is parsed.
"""

import asyncio
import sys
from typing import cast

import uvloop

from bench.relay.jobs import LOOPBACK

_unpaired: dict[bytes, asyncio.Transport] = {}


class Copier(asyncio.Protocol):
    __slots__ = ("_peer",)

    def __init__(self, peer: asyncio.Transport) -> None:
        self._peer = peer

    def data_received(self, data: bytes) -> None:
        self._peer.write(data)

    def pause_writing(self) -> None:
        self._peer.pause_reading()

    def resume_writing(self) -> None:
        self._peer.resume_reading()

    def connection_lost(self, exc: Exception | None) -> None:
        self._peer.close()


class Handshake(asyncio.Protocol):
    __slots__ = ("_name", "_transport")

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._name = b""

    def data_received(self, data: bytes) -> None:
        self._name += data
        if not self._name.endswith(b"\r\n\r\n"):
            return
        if peer := _unpaired.pop(self._name, None):
            self._transport.set_protocol(Copier(peer))
            peer.set_protocol(Copier(self._transport))
        else:
            _unpaired[self._name] = self._transport
        self._transport.write(b"HTTP/1.1 101 Switching Protocols\r\n\r\n")


async def serve(port: int) -> None:
    server = await asyncio.get_running_loop().create_server(Handshake, LOOPBACK, port, backlog=2048)
    await server.serve_forever()


if __name__ == "__main__":
    uvloop.run(serve(int(sys.argv[1])))
