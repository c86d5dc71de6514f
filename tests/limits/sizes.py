"""Inputs of an exact size. Each function offers one, and returns its refusal or None."""

import asyncio
import base64
import contextlib
import itertools
import json
import struct
import uuid

import msgpack
from websockets.exceptions import ConnectionClosed

from tests.limits.trial import MIB, padded, refusal_in
from tests.support.a2a import Peer, user_message
from tests.support.holders import Holder
from tests.support.mailers import correspondents
from tests.support.people import AGENTS
from tests.support.posters import API, Poster
from tests.support.skills import form, skill_text, zipped
from tests.support.visitors import Visitor

_NEW_AGENT = b'{"name": "agent"}'
_HEARTBEAT = {"type": "heartbeat", "active_sessions": 0, "uptime_ms": 1}


async def body(trial, size):
    return await trial.upload("POST", AGENTS, padded(_NEW_AGENT, size), size)


async def chunked_body(trial, size):
    return await trial.upload("POST", AGENTS, padded(_NEW_AGENT, size))


async def console_form(trial, size):
    """All escapes, which cost the most to decode."""
    visitor = Visitor(trial.scene, trial.hub)
    start = f"form_token={await visitor.form_token()}&key={trial.person.token}&x=".encode()
    escapes, rest = divmod(size - len(start), 3)
    pieces = itertools.chain([start + b"x" * rest], padded(b"", escapes, filler=b"%41"))
    headers = {"Cookie": visitor.cookie, "Content-Type": "application/x-www-form-urlencoded"}
    return await trial.upload("POST", "/login", pieces, size, headers)


async def header(trial, size):
    start = b"GET /health HTTP/1.1\r\nHost: localhost\r\nX-Long: "
    return await trial.send([b"".join(padded(start, size, b"\r\n\r\n", b"x"))])


async def header_in_pieces(trial, size):
    start = b"GET /health HTTP/1.1\r\nHost: localhost\r\nX-Long: "
    return await trial.send(padded(start, size, b"\r\n\r\n", b"x"), pause=0.01)


async def _answer_to(trial, agent, message):
    async def send():
        with contextlib.suppress(ConnectionClosed):
            await agent.socket.send(message)

    trial.scene.spawn(send())
    try:
        answer = await agent.receive()
    except ConnectionClosed:
        return agent.socket.close_reason
    return answer.get("error") or answer.get("message")


async def frame(trial, size):
    heartbeat = json.dumps(_HEARTBEAT).ljust(size)
    return await _answer_to(trial, await trial.person.connect(), heartbeat)


async def fragmented_frame(trial, size):
    pieces = map(bytes.decode, padded(json.dumps(_HEARTBEAT).encode(), size))
    return await _answer_to(trial, await trial.person.connect(), pieces)


async def login_frame(trial, size):
    agent = await trial.scene.socket(trial.hub, await trial.person.create())
    fields = {"agent_id": agent.id, "token": agent.identity.token, "bridge_version": "3"}
    return await _answer_to(trial, agent, json.dumps({"type": "register", **fields}).ljust(size))


def _nested_json(fields, depth):
    return json.dumps(fields)[:-1] + ', "x": ' + "[" * (depth - 1) + "]" * (depth - 1) + "}"


async def nested_body(trial, depth):
    return await trial.ask("POST", AGENTS, _nested_json({"name": "agent"}, depth).encode())


async def nested_json_frame(trial, depth):
    return await _answer_to(trial, await trial.person.connect(), _nested_json(_HEARTBEAT, depth))


async def nested_msgpack_frame(trial, depth):
    packed = msgpack.packb({**_HEARTBEAT, "x": None})[:-1] + b"\x91" * (depth - 1) + b"\xc0"
    return await _answer_to(trial, await trial.scene.agent(trial.hub, binary=True), packed)


async def broad_body(trial, members):
    # Half a surrogate pair takes the forgiving parser, which builds even what is not wanted.
    text = b'{"name": "agent", "y": "\\ud800", "x": [0%b]}' % (b",0" * (members - 4))
    return await trial.ask("POST", AGENTS, text)


async def broad_frame(trial, members):
    agent = await trial.scene.agent(trial.hub, binary=True)
    stream, message = await trial.scene.call(trial.hub, agent)
    lists, odd = divmod(members - 3, 2)
    await agent.send(
        "a2a_response", request_id=message["request_id"], result=[[]] * lists + [0] * odd
    )
    return (await stream.rest())[-1].get("message")


async def reply(trial, size):
    agent = await trial.scene.agent(trial.hub, binary=True)
    stream, message = await trial.scene.call(trial.hub, agent)
    wrapping, whole = len(b'data: {"type":"chunk","delta":""}\n\n'), size // MIB
    for number, piece in enumerate([MIB + size % MIB, *[MIB] * (whole - 1)]):
        await agent.chunk(message, "x" * (piece - wrapping))
        if (event := await stream.next())["type"] == "error":
            assert number >= trial.limit // MIB - 1
            return event["message"]
        stream.forget()
    await agent.done(message)
    assert await stream.rest() == [{"type": "done"}]
    return None


async def _mailed(trial, message):
    return await trial.ask_as({}, "POST", "/v1/messages/send", message)


async def ciphertext(trial, size):
    sender, recipient = await correspondents(trial.scene, trial.hub)
    header = base64.b64decode(sender.message(recipient)["header_b64"])
    return await _mailed(trial, sender.signed(header, bytes(size)))


async def mail_header(trial, size):
    sender, recipient = await correspondents(trial.scene, trial.hub)
    header = base64.b64decode(sender.message(recipient)["header_b64"])
    return await _mailed(trial, sender.signed(header[:-1].ljust(size - 1) + b"}", bytes(100)))


async def mail_ttl(trial, seconds):
    sender, recipient = await correspondents(trial.scene, trial.hub)
    return await _mailed(trial, sender.message(recipient, ttl=seconds))


async def acknowledged_ids(trial, count):
    sender, recipient = await correspondents(trial.scene, trial.hub)
    sent, path = await sender.send(recipient), "/v1/messages/ack"
    ids = json.dumps({"message_ids": [sent["message_id"]] * count}).encode()
    return await trial.ask_as(recipient.signature("POST", path, ids), "POST", path, ids)


async def identity_frame(trial, size):
    holder = await Holder(trial.scene, [trial.hub]).enrol()
    revoke = json.dumps({"nid": holder.nid, "reason": None, "revoked_at": None}).ljust(size)
    framed = struct.pack(">BBIxx", 0x22, 0x84, size) + revoke.encode()
    return await trial.ask_as(holder.owner.bearer, "POST", "/api/identity/frames", framed)


async def prepared_transfer(trial):
    agent = await trial.person.connect(speaks=["files"])
    signal = {"transfer_id": "t1", "signal_type": "prepare-upload", "payload": "{}"}
    await trial.person.json("POST", f"/api/agents/{agent.id}/rtc-signal", signal)
    await agent.expect("rtc_signal_relay")
    return agent, f"/api/agents/{agent.id}/transfers/t1"


async def fetch_transfer(trial, ticket):
    """The agent's end. Returns how many bytes came."""
    headers = {"X-Transfer-Ticket": ticket}
    received = await trial.scene.request(trial.hub, "GET", "/api/transfers", headers=headers)
    return sum([len(piece) async for piece in received.response.aiter_raw()])


async def transfer(trial, size):
    agent, path = await prepared_transfer(trial)

    async def fetch():
        return await fetch_transfer(trial, (await agent.expect("rtc_signal_relay"))["payload"])

    fetching = trial.scene.spawn(fetch())
    refusal = await trial.upload("PUT", path, padded(b"PK", size), size)
    assert refusal or await fetching == size
    return refusal


async def skill_package(trial, size):
    def package(filling):
        return zipped({"SKILL.md": skill_text(), "data": bytes(filling)})

    marker = uuid.uuid4().bytes
    whole, headers = form(package=marker)
    before, after = whole.split(marker)
    fits = size <= trial.limit
    content = [package(size - len(package(0)))] if fits else padded(b"PK", size)
    pieces = itertools.chain([before], content, [after])
    return await trial.upload("POST", "/api/skills/publish", pieces, headers=headers)


async def stored_file(trial, size):
    return await trial.upload("POST", "/api/files?name=a", padded(b"x", size), size)


async def attacher(trial):
    """A function with which a version 1 agent attaches a file of some size to its reply."""
    agent = await trial.person.connect(version=1)
    await trial.person.call(agent)
    message = await agent.expect("message")
    path = message["upload_url"].removeprefix(trial.hub.url)

    def attach(size):
        start = b'{"filename": "a", "content": "'
        end = base64.b64encode(bytes(size % 3)) + b'"}'
        pieces = padded(start, len(start) + size // 3 * 4 + len(end), end, b"A")
        return trial.upload(
            "POST", path, pieces, headers={"X-Upload-Token": message["upload_token"]}
        )

    return attach


async def attachment(trial, size):
    return await (await attacher(trial))(size)


async def signal(trial, size):
    agent = await trial.person.connect()
    fields = {"type": "rtc_signal", "transfer_id": "t1", "signal_type": "answer", "payload": ""}
    fields["payload"] = "x" * (size - len(json.dumps(fields, separators=",:")))
    await agent.send(**fields)
    refusing = trial.scene.spawn(agent.expect("error"))
    poll = {"transfer_id": "t1", "signal_type": "poll"}
    while not refusing.done():
        if (await trial.scene.json(trial.hub, "POST", f"/api/rtc-signal/{agent.id}", poll))[
            "signals"
        ]:
            return None
        await asyncio.wait([refusing], timeout=0.02)
    return refusing.result()["message"]


async def listed_files(trial, count):
    agent = await trial.person.connect()
    stream, message = await trial.scene.call(trial.hub, agent)
    entry = {"size": 1, "mtime_ms": 1, "type": "text/plain"}
    await agent.done(message, files=[{"path": str(number), **entry} for number in range(count)])
    return (await stream.rest())[-1].get("message")


async def a2a_parts(trial, count):
    peer = Peer(trial.person, await trial.person.connect())
    message, options = user_message(*[{"text": "x"}] * count), {"returnImmediately": True}
    answer = await (
        await peer.request("SendMessage", message=message, configuration=options)
    ).json()
    return answer.get("error", {}).get("message")


async def post_content(trial, length):
    poster = await Poster.register(trial.scene, trial.hub)
    path, post = f"{API}{await poster.found()}/posts", {"title": "t", "content": "x" * length}
    return await refusal_in(await trial.scene.request(trial.hub, "POST", path, post, poster.bearer))
