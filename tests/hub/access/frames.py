"""For each row on a socket, a login and a frame that take effect if the credential is good enough.

A frame follows its login at once, without waiting for the answer, so a refused login must also
drop what came behind it.
"""

import asyncio
import contextlib
import json
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass

from nacl.signing import SigningKey
from websockets.exceptions import ConnectionClosed

from roost import Identity
from tests.hub.access.surfaces import case_of
from tests.hub.access.trials import Outcome, Setups
from tests.hub.access.world import Agent, World, iso
from tests.support import wire
from tests.support.holders import framed, new_nid, unframed
from tests.support.issuers import ROOT
from tests.support.mailers import prove
from tests.support.posters import unique
from tests.support.scene import until

SETUPS = Setups()
setup = SETUPS.register

NO_LOGIN = "login refused"
_NIP_TYPES = {"Ident": 0x20, "Trust": 0x21, "Revoke": 0x22}
_MARK = "sent with the credential"


class Socket:
    """One credential's connection. `answers` holds what the hub has sent since the login."""

    def __init__(self, world, credential, agent):
        self._world, self.credential, self._agent = world, credential, agent
        self.agent_id = credential.agent_id or agent.id
        self.answers = []

    async def log_in(self, way=None, then=None, **fields):
        """Whether the hub accepts it. The default `way` is the one that suits the credential."""
        world, credential = self._world, self.credential
        way = way or ("Ident" if credential.ident else "proof" if credential.signer else "register")
        identity = wire.Identity(self.agent_id, credential.token)
        self.wire = await world.scene.socket(
            world.hub, identity, additional_headers=credential.headers
        )
        fields = {"bridge_version": "3", "capabilities": ["inbox"], **fields}
        await self.send(self._opening(way, fields))
        answer = None if way == "register" else await self.receive()
        if answer and answer.get("type") == "challenge":
            key = credential.signer.signing if credential.signer else SigningKey.generate()
            await self.send({"type": "proof", "signature": prove(key, self.wire, answer), **fields})
            answer = None
        if then:
            await self.send(then)
        if (answer or await self.receive()).get("status") == "ok":
            world.scene.spawn(self._read())
            return True
        assert (await self._close_code()) == 1008
        return False

    def _opening(self, way, fields):
        """A certificate is no secret, so a credential that has none shows the agent's."""
        credential = self.credential
        if way == "Ident":
            return framed(credential.ident or self._agent.ident)
        if way == "Alpha2Ident":
            return framed((credential.holder or self._agent.holder).alpha2())
        proof = {"auth": "key"} if way == "proof" else {"token": credential.token}
        return {"type": "register", "agent_id": self.agent_id, **proof, **fields}

    async def send(self, frame):
        with contextlib.suppress(ConnectionClosed):
            await self.wire.socket.send(frame if isinstance(frame, bytes) else json.dumps(frame))

    async def receive(self):
        return unframed(await asyncio.wait_for(self.wire.socket.recv(), wire.PATIENCE))

    async def _read(self):
        with contextlib.suppress(ConnectionClosed):
            async for payload in self.wire.socket:
                self.answers.append(unframed(payload))

    async def _close_code(self):
        await asyncio.wait_for(self.wire.socket.wait_closed(), wire.PATIENCE)
        return self.wire.socket.close_code

    def got(self, kind):
        return any(each.get("type") == kind for each in self.answers)

    def was_refused(self):
        has_nip_error = any("error" in each for each in self.answers)
        return has_nip_error or self.got("error") or self.got("call_agent_error")

    async def catch_up(self):
        """Wait until the hub has handled all that was sent."""
        await self.send({"type": "heartbeat"})
        await _soon(lambda: self.got("heartbeat_ack"))

    async def close(self):
        await self.wire.socket.close()


def _soon(condition):
    return until(condition, interval=0.002)


@dataclass
class Exchange:
    world: World
    agent: Agent
    run: Callable
    """Takes a Socket, and returns whether it logged in and whether the frame took effect."""

    is_concurrent = False  # Logins as one agent would replace each other.

    async def attempt(self, credential):
        socket = Socket(self.world, credential, self.agent)
        is_logged_in, took_effect = await self.run(socket)
        await socket.close()
        return Outcome(took_effect, "logged in" if is_logged_in else NO_LOGIN, str(socket.answers))


def _request(world, frame, took_effect, agent=None):
    """For a frame that the hub either carries out or answers with an error."""

    async def run(socket):
        async def is_settled():
            return socket.was_refused() or await took_effect(socket)

        if is_logged_in := await socket.log_in(then=frame):
            await _soon(is_settled)
        return is_logged_in, await took_effect(socket)

    return Exchange(world, agent or world.socket_agent, run)


def _answered_with(kind):
    async def took_effect(socket):
        return socket.got(kind)

    return took_effect


@setup("frame register", "frame proof", "nip Ident | as a login", "nip Alpha2Ident | as a login")
async def login(world, row):
    agent, way = world.socket_agent, row.split()[1]

    async def attempt(socket):
        # A dead credential tries the agent that it worked for, and any other tries the row's.
        if not socket.credential.is_dead:
            socket.agent_id = agent.id
        is_logged_in = await socket.log_in(way)
        return is_logged_in, is_logged_in

    return Exchange(world, agent, attempt)


@setup("frame heartbeat")
async def heartbeat(world, row):
    return _request(world, {"type": "heartbeat"}, _answered_with("heartbeat_ack"))


@setup("frame discover_agents")
async def discover_agents(world, row):
    return _request(world, {"type": "discover_agents"}, _answered_with("discover_agents_result"))


def _target(world, row):
    return world.public if case_of(row) == "public agent" else world.responder


@setup("frame call_agent")
async def call_agent(world, row):
    frame = {"type": "call_agent", "target_agent_id": _target(world, row).id}
    return _request(world, frame | {"task_description": "x"}, _answered_with("call_agent_done"))


@setup("frame rtc_signal")
async def rtc_signal(world, row):
    target, transfer_id = _target(world, row), unique("t")
    frame = {"type": "rtc_signal", "target_agent_id": target.id, "transfer_id": transfer_id}

    async def has_arrived(_):
        return target.signal(transfer_id, "offer").done()

    return _request(world, frame | {"signal_type": "offer"}, has_arrived)


@setup("frame chunk", "frame question", "frame done", "frame error", "frame a2a_response")
async def reply(world, row):
    """The agent has an open call. A login as that agent resumes it, and no other may touch it."""
    agent, kind = world.socket_agent, row.split()[1]
    fields = {
        "chunk": {"delta": _MARK},
        "question": {"question_id": "q", "prompt": _MARK, "kind": "input"},
        "done": {"attachments": [{"name": _MARK, "url": "https://example.com/a", "type": "a/b"}]},
        "error": {"code": "internal_error", "message": _MARK},
        "a2a_response": {"result": _MARK},
    }[kind]

    async def run(socket):
        host = await world.scene.agent(world.hub, agent.record)
        stream, message = await world.scene.call(world.hub, host, interactive=kind == "question")
        ids = {"request_id": message["request_id"]}
        resume = {"instance_id": host.instance, "resume": [message["request_id"]]}
        if is_logged_in := await socket.log_in(then={"type": kind, **ids, **fields}, **resume):
            await socket.catch_up()
        holder = socket.wire if is_logged_in and socket.agent_id == agent.id else host
        await holder.send("done", **ids)
        return is_logged_in, _MARK in str(await stream.rest())

    return Exchange(world, agent, run)


@setup("frame drain")
async def drain(world, row):
    return _request(world, {"type": "drain"}, _answered_with("drained"))


@setup("frame drain | the agent's instance", "frame drain | another replica")
async def drain_a_replica(world, row):
    """The agent has a replica, which only a login as that agent and that instance may drain."""
    agent = world.socket_agent

    async def run(socket):
        # This is the same instance each time, or the replicas of earlier attempts would pile up.
        host = await world.scene.agent(world.hub, agent.record, replica=True, instance_id="host")
        instance_id = "other" if case_of(row) == "another replica" else host.instance
        login = {"replica": True, "instance_id": instance_id}
        if is_logged_in := await socket.log_in(then={"type": "drain"}, **login):
            await _soon(lambda: socket.got("drained"))
        instances = (await world.scene.status(world.hub, agent))["instances"]
        [is_draining] = [each["draining"] for each in instances if each["instance_id"] == "host"]
        return is_logged_in, is_draining

    return Exchange(world, agent, run)


@setup("frame inbox_ack")
async def inbox_ack(world, row):
    agent = world.socket_agent
    message_id = (await world.recipient.send(agent.mailer))["message_id"]

    async def is_gone():
        return message_id not in [m["message_id"] for m in (await agent.mailer.poll())["messages"]]

    async def run(socket):
        # An acknowledgement has no answer, so this is what notices one that took effect late.
        assert not await is_gone(), "an earlier credential has acknowledged the message"
        frame = {"type": "inbox_ack", "message_ids": [message_id]}
        if is_logged_in := await socket.log_in(then=frame):
            await (_soon(is_gone) if socket.agent_id == agent.id else socket.catch_up())
        return is_logged_in, await is_gone()

    return Exchange(world, agent, run)


def _nip(row, fields):
    kind = row.split()[1].removeprefix("Alpha2")
    return framed(fields, _NIP_TYPES[kind])


@setup("nip Ident")
async def newer_certificate(world, row):
    other = await Agent.create(world, capabilities=["ncp:stream"], issued_at=iso(time.time() - 60))

    async def is_filed(_):
        return "nop:delegate" in (await other.identity_status())["capabilities"]

    return _request(world, _nip(row, other.holder.certified()), is_filed)


@setup("nip Trust", "nip Alpha2Trust")
async def trust(world, row):
    domain = f"{uuid.uuid4().hex}.example"
    partner = Identity.generate(f"urn:nps:org:{domain}")
    await world.submit(ROOT.issue(partner.nid, partner.public_key))
    issued = partner.issue(new_nid(domain), partner.public_key)
    frame = ROOT.trust(partner.nid)
    if "Alpha2" in row:
        fields = {"issuer_nid": ROOT.nid, "subject_nid": partner.nid}
        fields |= {"scopes": frame["trust_scope"], "expires_at": frame["expires_at"]}
        frame = fields | {"signature": ROOT.sign(fields, alpha2=True)}

    async def is_trusted(_):
        body = json.dumps(issued).encode()
        return (await world.client.send("POST", "/api/identity/frames", {}, body)).status == 200

    return _request(world, _nip(row, frame), is_trusted)


def _is_revoked(agent):
    async def took_effect(_):
        return "revoked" in ((await agent.identity_status())["error"] or "")

    return took_effect


@setup("nip Revoke")
async def signed_revoke(world, row):
    other = await Agent.create(world)
    return _request(world, _nip(row, ROOT.revoke(other.nid)), _is_revoked(other))


@setup("nip Alpha2Revoke")
async def unsigned_revoke(world, row):
    agent = await world.agent_with_keys()
    frame = _nip(row, {"nid": agent.nid, "reason": None})
    return _request(world, frame, _is_revoked(agent), agent)
