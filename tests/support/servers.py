"""Small loopback servers that stand on the other side of the hub."""

import asyncio
import contextlib
import itertools
import json
from dataclasses import dataclass

from tests.support.wire import PATIENCE


def resolving_to(*addresses):
    """A stand-in for `getaddrinfo`."""

    async def resolve(host, port):
        return [(0, 0, 0, "", (address, 0)) for address in addresses]

    return resolve


@dataclass
class Posted:
    path: str
    headers: dict
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


class Server:
    async def start(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        self.url = f"http://127.0.0.1:{self.port}"
        return self

    async def __aenter__(self):
        return await self.start()

    async def __aexit__(self, *_):
        self._server.close()


async def read_request(reader):
    first, *lines = (await reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
    headers = {k.lower(): v for k, v in (line.split(": ", 1) for line in lines)}
    body = await reader.readexactly(int(headers.get("content-length", 0)))
    return Posted(first.split()[1], headers, body)


class Receiver(Server):
    """Takes requests. It answers with each of `statuses` in turn, and then with `usual_status`."""

    def __init__(self):
        self.statuses = []
        self.usual_status = 200
        self.answer = b""
        self.moved_to = None
        self.posts = asyncio.Queue()

    async def next(self):
        return await asyncio.wait_for(self.posts.get(), PATIENCE)

    async def _serve(self, reader, writer):
        with contextlib.closing(writer), contextlib.suppress(asyncio.IncompleteReadError):
            request = await read_request(reader)
            status = self.statuses.pop(0) if self.statuses else self.usual_status
            head = f"HTTP/1.1 {status} X\r\nLocation: {self.moved_to or self.url + '/moved'}\r\n"
            writer.write(f"{head}Content-Length: {len(self.answer)}\r\n\r\n".encode() + self.answer)
            self.posts.put_nowait(request)


class Wiretap(Server):
    """A TCP proxy whose present connections can be cut, or made to go silent.

    New connections go to each of the target ports in turn.
    """

    def __init__(self, *target_ports):
        self.connections = 0
        self.refusing = False
        self.point_at(*target_ports)
        self._writers = set()
        self._silenced = set()

    def point_at(self, *target_ports):
        self._target_ports = itertools.cycle(target_ports)

    def cut(self):
        for writer in self._writers:
            writer.transport.abort()

    def silence(self):
        self._silenced |= self._writers

    async def __aexit__(self, *_):
        self._server.close()
        self.cut()

    async def _serve(self, reader, writer):
        self.connections += 1
        with contextlib.closing(writer), contextlib.suppress(OSError):
            if not self.refusing:
                far_reader, far_writer = await asyncio.open_connection(
                    "127.0.0.1", next(self._target_ports)
                )
                self._writers |= {writer, far_writer}
                await asyncio.gather(self._copy(reader, far_writer), self._copy(far_reader, writer))

    async def _copy(self, reader, writer):
        with contextlib.suppress(OSError):
            while (data := await reader.read(65536)) and not writer.is_closing():
                if writer not in self._silenced:
                    writer.write(data)
                    await writer.drain()
        if writer not in self._silenced:
            writer.close()
