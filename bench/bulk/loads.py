"""The large things that one user does, through a plain socket and plain HTTP."""

import asyncio
import contextlib
import hashlib
import os
from collections.abc import AsyncIterator
from typing import Any

import httpx
import orjson
from websockets.asyncio.client import ClientConnection, connect

from testbed.hubs import HubProcess

MIB = 2**20
_CHUNK_BYTES = 1000


class HeavyUser:
    """Is both an agent and its caller."""

    def __init__(self, http: httpx.AsyncClient, socket: ClientConnection, agent_id: str) -> None:
        self._http = http
        self._socket = socket
        self._agent = f"/api/agents/{agent_id}"

    async def call(self, task: str = "go", **fields: object) -> dict[str, Any]:
        """Returns the message that the agent gets."""
        await self._post(orjson.dumps({"task_description": task, **fields}))
        return await self._expect("message")

    async def write_reply(self, message: dict[str, Any], size: int) -> None:
        """Send chunks, and return once the hub has read them."""
        for _ in range(size // _CHUNK_BYTES):
            await self._send("chunk", message, delta=os.urandom(_CHUNK_BYTES // 2).hex())
        await self._socket.send('{"type": "heartbeat"}')
        await self._expect("heartbeat_ack")

    async def finish(self, message: dict[str, Any], **fields: object) -> None:
        await self._send("done", message, **fields)
        while (await self._http.get("/api/calls?state=running")).json()["calls"]:
            await asyncio.sleep(0.05)

    async def fetch_result(self, message: dict[str, Any]) -> int:
        """Returns the size of the response."""
        async with self._http.stream(
            "GET", f"{self._agent}/task-status/{message['request_id']}"
        ) as response:
            return sum([len(piece) async for piece in response.raise_for_status().aiter_raw()])

    async def call_at_once(self, count: int, size: int) -> None:
        body = orjson.dumps({"task_description": os.urandom(size // 2 - 100).hex()})

        async def serve() -> None:
            for _ in range(count):
                await self._send("done", await self._expect("message"))

        await asyncio.gather(serve(), *(self._post(body) for _ in range(count)))

    async def round_trip_file(self, size: int) -> None:
        """The caller attaches a file, the agent returns it, and the caller fetches that."""
        sent = hashlib.sha256()

        async def content() -> AsyncIterator[bytes]:
            for start in range(0, size, MIB):
                sent.update(piece := os.urandom(min(MIB, size - start)))
                yield piece

        message = await self.call(attachments=[{"file_id": await self._upload(content())}])
        async with self._http.stream("GET", message["attachments"][0]["url"]) as given:
            returned = await self._upload(given.raise_for_status().aiter_raw())
        await self.finish(message, attachments=[{"file_id": returned}])

        task = await self._http.get(f"{self._agent}/task-status/{message['request_id']}")
        received = hashlib.sha256()
        async with self._http.stream("GET", task.json()["attachments"][0]["url"]) as response:
            async for piece in response.raise_for_status().aiter_raw():
                received.update(piece)
        if received.digest() != sent.digest():
            raise RuntimeError("The file came back changed")

    async def _upload(self, content: AsyncIterator[bytes]) -> str:
        response = await self._http.post("/api/files?name=large.bin", content=content)
        return str(response.raise_for_status().json()["id"])

    async def _post(self, body: bytes) -> None:
        (await self._http.post(f"{self._agent}/call", content=body)).raise_for_status()

    async def _send(self, kind: str, message: dict[str, Any], **fields: object) -> None:
        frame = {"type": kind, "request_id": message["request_id"], **fields}
        await self._socket.send(orjson.dumps(frame), text=True)

    async def _expect(self, kind: str) -> dict[str, Any]:
        while True:
            frame: dict[str, Any] = orjson.loads(await self._socket.recv(decode=False))
            if frame["type"] == kind:
                return frame


@contextlib.asynccontextmanager
async def heavy_user(hub: HubProcess) -> AsyncIterator[HeavyUser]:
    token = hub.create_user()
    agent_id, headers = hub.create_agent(token), {"Authorization": f"Bearer {token}"}
    async with (
        httpx.AsyncClient(base_url=hub.url, headers=headers, trust_env=False, timeout=120) as http,
        connect(
            hub.socket_url(agent_id), max_size=None, max_queue=None, compression=None, proxy=None
        ) as socket,
    ):
        login = {"type": "register", "agent_id": agent_id, "token": token, "bridge_version": "3"}
        await socket.send(orjson.dumps(login), text=True)
        await socket.recv()
        yield HeavyUser(http, socket, agent_id)
