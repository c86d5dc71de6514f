"""The matrix's HTTP client, which keeps its connections and sends no cookie of its own accord."""

import asyncio
import time
from typing import NamedTuple

import h11

from tests.support.wire import PATIENCE

_LONGEST_IDLE = 10
"""In seconds. The hub closes idle connections, but much later."""


class Answer(NamedTuple):
    status: int
    headers: dict
    text: str


class Client:
    """It speaks h11 directly, since httpx would take more CPU than the hub that it tests."""

    def __init__(self, port):
        self._port = port
        self._idle = []

    async def send(self, method, path, headers, body=b"", until=None):
        """With `until`, hangs up as soon as that text has arrived."""
        reader, writer, http = await self._connection()
        framing = {"Host": f"127.0.0.1:{self._port}", "Content-Length": str(len(body))}
        request = h11.Request(method=method, target=path, headers=[*(framing | headers).items()])
        writer.write(b"".join(map(http.send, [request, h11.Data(body), h11.EndOfMessage()])))
        async with asyncio.timeout(PATIENCE):
            head, content = await _next_event(http, reader), b""
            while isinstance(event := await _next_event(http, reader), h11.Data):
                content += event.data
                if until and until.encode() in content:
                    break
        if http.our_state is http.their_state is h11.DONE:
            http.start_next_cycle()
            self._idle.append((reader, writer, http, time.monotonic()))
        else:
            writer.close()
        received = {name.decode(): value.decode() for name, value in head.headers}
        return Answer(head.status_code, received, content.decode(errors="replace"))

    async def _connection(self):
        while self._idle:
            reader, writer, http, idle_since = self._idle.pop()
            if time.monotonic() - idle_since < _LONGEST_IDLE:
                return reader, writer, http
            writer.close()
        return *await asyncio.open_connection("127.0.0.1", self._port), h11.Connection(h11.CLIENT)

    def hang_up(self):
        while self._idle:
            self._idle.pop()[1].close()


async def _next_event(http, reader):
    while (event := http.next_event()) is h11.NEED_DATA:
        http.receive_data(await reader.read(65536))
    return event
