"""Agents of versions 1 and 2, and plain relay streams, get the bytes that release 0.1 sent."""

import asyncio
import re

import pytest

from tests.support.scene import new_identity
from tests.support.wire import PATIENCE

pytestmark = pytest.mark.system

_FILES = [{"name": "a.txt", "url": "http://files.test/a", "type": "text/plain"}]
# These differ between two runs of one hub.
_CHANGING_HEADERS = {b"date", b"x-roost-request-id"}
_UPLOAD_TOKEN = re.compile(r'(?<="upload_token":")[^"]+')


class Transcript:
    """Plays one conversation with a hub, and keeps all that the hub sends to either side."""

    def __init__(self, scene, hub, version):
        self.frames, self.responses = [], []
        self._scene, self._hub, self._version = scene, hub, version

    async def record(self):
        self._identity = new_identity(self._hub)
        await self._keep(await self._relay("offline"))
        self._agent = await self._log_in()
        for part in (self._reply, self._failures, self._cancellations, self._busy, self._leaving):
            await part()
        return self

    async def _reply(self):
        agent = self._agent
        stream, message = await self._call("reply", client_id="c", attachments=_FILES)
        await agent.chunk(message, "a\n\ndata: b\r\n\u2028\x00é\ud83d")
        await agent.chunk(message, "\ude00", tool_name="", tool_call_id="")
        await agent.chunk(message, "", kind="tool_start", tool_name="Read", tool_call_id="t")
        await agent.heartbeat()
        if self._version > 1:
            await agent.expect("heartbeat_ack")
        await agent.done(message, result="whole", attachments=_FILES)
        await self._keep(stream)

    async def _failures(self):
        stream, message = await self._call("error", with_files=True)
        await self._agent.answer("error", message, code="its_own_code", message="No")
        await self._keep(stream)
        stream, message = await self._call("invalid")
        await self._agent.chunk(message, 7)
        await self._keep(stream)
        await self._agent.socket.send("neither JSON nor MessagePack")
        while "request_id" in (frame := await self._agent.receive()):
            pass
        assert frame["type"] == "error"

    async def _cancellations(self):
        stream, _ = await self._call("cancelled")
        body = {"agent_id": self._identity.id, "session_id": "cancelled", "request_id": "cancelled"}
        await self._keep(await self._scene.request(self._hub, "POST", "/api/cancel", body))
        await self._agent.expect("cancel")
        await self._keep(stream)
        stream, _ = await self._call("abandoned")
        await stream.hang_up()
        await self._agent.expect("cancel")

    async def _busy(self):
        """Version 1 takes ten calls at once."""
        calls = [await self._call(f"busy-{number}") for number in range(10)]
        if self._version == 1:
            await self._keep(await self._relay("refused"))
        for stream, message in calls:
            await self._agent.done(message)
            await self._keep(stream)

    async def _leaving(self):
        stream, _ = await self._call("replaced")
        replaced, self._agent = self._agent, await self._log_in()
        await self._keep(stream)
        self.frames.append(await replaced.closed())

        stream, _ = await self._call("lost")
        self._agent.cut()
        await self._keep(stream)

        self._agent = await self._log_in()
        stream, _ = await self._call("revoked")
        body = {"agent_id": self._identity.id}
        await self._keep(await self._scene.request(self._hub, "POST", "/api/disconnect", body))
        self.frames.append(await self._agent.closed())
        await self._keep(stream)

    async def _log_in(self):
        agent = await self._scene.socket(self._hub, self._identity, self._version)
        receive = agent.socket.recv

        async def receive_and_keep():
            payload = await receive()
            self.frames.append(self._portable(payload))
            return payload

        agent.socket.recv = receive_and_keep
        assert (await agent.register())["status"] == "ok"
        return agent

    async def _relay(self, name, **fields):
        ids = {"session_id": name, "request_id": name}
        return await self._scene.relay(self._hub, self._identity, **ids, **fields)

    async def _call(self, name, **fields):
        return await self._relay(name, **fields), await self._agent.expect("message")

    async def _keep(self, stream):
        body = await asyncio.wait_for(stream.response.aread(), PATIENCE)
        headers = [each for each in stream.headers.raw if each[0].lower() not in _CHANGING_HEADERS]
        self.responses.append((stream.status, headers, self._portable(body.decode())))

    def _portable(self, text):
        text = text.replace(self._hub.url, "<hub>").replace(self._identity.id, "<agent>")
        return _UPLOAD_TOKEN.sub("<token>", text)


@pytest.mark.parametrize("version", [1, 2])
async def test_both_hubs_send_the_same_bytes(scene, released_hub, hub, version):
    released, current = [await Transcript(scene, h, version).record() for h in (released_hub, hub)]
    assert current.frames == released.frames
    assert current.responses == released.responses
    assert min(len(current.frames), len(current.responses)) > 15
