"""A small server that stands in for OpenClaw's gateway."""

import contextlib
import json

from websockets.asyncio.server import serve

CONFINED = {
    "allow": ["read"],
    "fs": {"workspaceOnly": True},
    "exec": {"security": "deny"},
    "codeMode": False,
}
NO_ATTACHMENTS = {"vars": {"CLAUDE_CODE_DISABLE_ATTACHMENTS": "1"}}


@contextlib.asynccontextmanager
async def stand_in_gateway():
    """Yields its port, and the parameters of each request that it gets."""

    async def answer(socket):
        await socket.send('{"event": "connect.challenge", "payload": {"nonce": "n", "ts": 7}}')
        async for request in map_json(socket):
            requests.append(request["params"])
            text = {"payloads": [{"text": request["params"].get("sessionKey")}]}
            payload = {"config": config, "status": "ok", "result": text}
            await socket.send(
                json.dumps({**request, "type": "res", "ok": True, "payload": payload})
            )

    def map_json(socket):
        return (json.loads(message) async for message in socket)

    requests, config = [], {"tools": CONFINED, "env": NO_ATTACHMENTS}
    async with serve(answer, "127.0.0.1", 0) as server:
        yield server.sockets[0].getsockname()[1], requests
