"""An agent and a caller written from the protocol docs alone. They import none of Roost."""

import asyncio
import json
import uuid
from collections import Counter
from dataclasses import dataclass

import msgpack
from websockets.exceptions import ConnectionClosed

PATIENCE = 20


@dataclass(frozen=True)
class Identity:
    id: str
    token: str

    @property
    def bearer(self):
        return {"Authorization": f"Bearer {self.token}"}


class WireAgent:
    def __init__(self, socket, identity, version, binary):
        self.socket = socket
        self.identity = identity
        self.id = identity.id
        self.version = version
        self.binary = binary
        self.instance = None
        self.registered = None
        self._seq = Counter()

    async def send(self, type, **fields):
        frame = {"type": type, **fields}
        await self.socket.send(msgpack.packb(frame) if self.binary else json.dumps(frame))

    async def register(self, **overrides):
        fields = {
            "agent_id": self.id,
            "token": self.identity.token,
            "bridge_version": str(self.version),
            "agent_type": "claude",
            "capabilities": [],
        }
        if self.version == 3:
            fields["instance_id"] = uuid.uuid4().hex
        fields |= overrides
        self.instance = fields.get("instance_id")
        await self.send("register", **fields)
        self.registered = await self.receive()
        return self.registered

    async def receive(self):
        payload = await asyncio.wait_for(self.socket.recv(), PATIENCE)
        assert isinstance(payload, bytes) == self.binary
        return msgpack.unpackb(payload) if self.binary else json.loads(payload)

    async def frames(self):
        """Every frame until the socket closes, however long it is between them."""
        async for payload in self.socket:
            yield msgpack.unpackb(payload) if self.binary else json.loads(payload)

    async def expect(self, type):
        """The next frame, which must be of `type`, passing over acknowledgements."""
        while (frame := await self.receive())["type"] != type:
            assert frame["type"] in ("ack", "heartbeat_ack"), frame
        return frame

    async def acknowledged(self, message, seq):
        while True:
            ack = await self.expect("ack")
            if ack["request_id"] == message["request_id"] and ack["seq"] >= seq:
                return

    async def answer(self, type, message, /, **fields):
        ids = {name: message[name] for name in ("session_id", "request_id")}
        if self.version == 3:
            self._seq[ids["request_id"]] = fields.get("seq") or self._seq[ids["request_id"]] + 1
            fields = {"seq": self._seq[ids["request_id"]], **fields}
        await self.send(type, **ids, **fields)

    async def chunk(self, message, delta, **fields):
        await self.answer("chunk", message, delta=delta, **fields)

    async def done(self, message, **fields):
        await self.answer("done", message, **fields)

    async def ask(self, message, question_id="q", prompt="Which one?", kind="input", **fields):
        await self.answer(
            "question", message, question_id=question_id, prompt=prompt, kind=kind, **fields
        )

    async def has_nothing_waiting(self):
        """Whether the hub has sent only acknowledgements, up to its answer to a heartbeat."""
        await self.heartbeat()
        while (frame := await self.receive())["type"] == "ack":
            pass
        return frame["type"] == "heartbeat_ack"

    async def reply(self, *deltas):
        """Answer the next message with these chunks and `done`."""
        message = await self.expect("message")
        for delta in deltas:
            await self.chunk(message, delta)
        await self.done(message)
        return message

    async def heartbeat(self, active_sessions=0):
        await self.send("heartbeat", active_sessions=active_sessions, uptime_ms=1)

    async def closed(self):
        """The close code and reason, once the hub has closed the socket."""
        try:
            while True:
                await self.receive()
        except ConnectionClosed:
            return self.socket.close_code, self.socket.close_reason

    def cut(self):
        if not self.socket.connection_lost_waiter.done():
            self.socket.transport.abort()


class WireStream:
    """A response. If it is a stream, its events come as dicts, with `id` if they have one."""

    def __init__(self, response):
        self.response = response
        self.status = response.status_code
        self.headers = response.headers
        self.raw = bytearray()
        self._read = 0
        self._pieces = response.aiter_bytes()

    async def json(self):
        return json.loads(await self.response.aread())

    async def block(self):
        while (end := self.raw.find(b"\n\n", self._read)) < 0:
            piece = await asyncio.wait_for(anext(self._pieces, None), PATIENCE)
            if piece is None:
                assert self._read == len(self.raw), "the stream ended inside an event"
                return None
            self.raw += piece
        block, self._read = self.raw[self._read : end].decode(), end + 2
        return block

    def forget(self):
        """Drop what has been read from `raw`, for a stream too long to keep."""
        del self.raw[: self._read]
        self._read = 0

    async def next(self):
        assert self.status == 200, await self.json()
        while (block := await self.block()) is not None:
            fields = dict(line.split(": ", 1) for line in block.split("\n"))
            if "data" in fields:
                number = {"id": int(fields["id"])} if "id" in fields else {}
                return {**json.loads(fields["data"]), **number}
        return None

    async def rest(self):
        """The remaining events, without keepalives."""
        events = []
        while event := await self.next():
            if event["type"] != "keepalive":
                events.append(event)
        return events

    async def text(self):
        *events, last = await self.rest()
        assert last["type"] == "done", last
        return "".join(
            event["delta"] for event in events if event["type"] not in ("start", "queued")
        )

    async def failure(self):
        """The error that ends the stream, which must be its only ending."""
        *events, last = await self.rest()
        assert {event["type"] for event in events} <= {"start", "queued", "chunk"}
        assert last["type"] == "error", last
        return last

    async def hang_up(self):
        await self.response.aclose()
