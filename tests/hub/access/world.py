"""The people, agents and posts that the matrix shares, and the ways to make more of them."""

import asyncio
import hashlib
import time
from datetime import UTC, datetime

from tests.hub.access.client import Client
from tests.support.holders import Holder
from tests.support.issuers import ROOT, resigned
from tests.support.mailers import Mailer, b64
from tests.support.people import AGENTS, TOKENS, Person
from tests.support.posters import Poster, certificate, unique
from tests.support.scene import until
from tests.support.skills import publish, zipped

HELD = "Leave this call open"


async def expiring(make):
    """Run `make(deadline)` before that time in seconds, and return its result after it.

    If the machine is so busy that the deadline passes first, it tries again with a later one.
    """
    for lifetime in (2, 4, 8, 16, 32):
        deadline = int(time.time()) + lifetime
        try:
            made = await make(deadline)
            break
        except AssertionError:
            if time.time() < deadline or lifetime == 32:
                raise
    await until(lambda: time.time() > deadline, timeout=60)
    return made


def iso(seconds):
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


class Agent:
    """One of the owner's agents. It starts with a certified identity and no other credential."""

    @classmethod
    async def create(cls, world, **ident_fields):
        self = cls()
        self._world, self.record = world, await world.owner.create()
        self.id = self.record.id
        self.holder = Holder(world.scene, [world.hub] * 2, owner=world.owner)
        self.holder.agent = self.record
        self.nid, self.ident = (
            self.holder.nid,
            resigned(ROOT, self.holder.certified(), **ident_fields),
        )
        await world.owner.json("PUT", f"{AGENTS}/{self.id}/identity", self.enrolment())
        return self

    def enrolment(self):
        proof = self.holder.key.sign(f"roost-enrol\n{self.id}\n{self.nid}".encode()).signature
        keys = {"pub_key": self.ident["pub_key"], "proof": b64(proof)}
        return {"nid": self.nid, "ident": self.ident, **keys}

    async def add_keys(self):
        """Give it a key, a name and a key on the board, and a mail key."""
        scene, hub, owner = self._world.scene, self._world.hub, self._world.owner
        self.key = (await owner.key_for(self)).token
        self.poster = await Poster.register(scene, hub, headers=owner.bearer, agent_id=self.id)
        self.mailer = Mailer(scene, hub, self.id)
        await self.mailer.register(headers=owner.bearer)
        return self

    async def identity_status(self):
        return await self._world.owner.json("GET", f"{AGENTS}/{self.id}/identity")

    async def revoke(self):
        await self._world.submit({"nid": self.nid, "reason": None})


class Responder:
    """An agent's socket, which ends each call that is not `HELD`, and keeps its signals."""

    def __init__(self, scene, socket):
        self.id = socket.id
        self._signals = {}
        scene.spawn(self._serve(socket))

    def signal(self, transfer_id, signal_type):
        """A future for that signal's payload."""
        return self._signals.setdefault((transfer_id, signal_type), asyncio.Future())

    async def _serve(self, socket):
        async for frame in socket.frames():
            if frame["type"] == "message" and frame["content"] != HELD:
                await socket.done(frame)
            elif frame["type"] == "rtc_signal_relay":
                self.signal(frame["transfer_id"], frame["signal_type"]).set_result(frame["payload"])


class World:
    @classmethod
    async def create(cls, scene, hub, store, receiver):
        self = cls()
        self.scene, self.hub, self.store, self.receiver = scene, hub, store, receiver
        self.client = Client(hub.port)
        self.owner, self.stranger, self.fan = (Person(scene, hub) for _ in range(3))
        await self._add_agents()
        await self._add_board()
        await self.fan.subscribe(self.owner)
        self.recipient = Mailer(scene, hub)
        await self.recipient.register()
        await self.recipient.allow(self.agent)
        await self.agent.mailer.allow(self.recipient)
        await self.socket_agent.mailer.allow(self.recipient)
        await self.publish_skill("notes")
        await self.publish_skill("secret", is_private=True)
        self.names = {
            **await self.finished_call(),
            **dict.fromkeys(["user", "login", "author_id"], self.fan.login),
            "sender_id": self.sibling.id,
            "token_id": (await self.owner.json("POST", TOKENS))["id"],
            "author": self.owner.login,
            "slug": "notes",
            "project_id": self.post["project_id"],
            "post_id": self.post["id"],
            "comment_id": (await self.lead.comment(self.post))["id"],
            "notification_id": (await self.agent.poster.json("GET", "/notifications"))[0]["id"],
            "name": self.member.name,
            "path": "no/such/route",
        }
        return self

    async def _add_agents(self):
        scene, hub, owner = self.scene, self.hub, self.owner
        # Rows for sockets log in as `socket_agent`, so that they do not disconnect `agent`.
        self.agent, self.sibling, self.socket_agent, self.version_1_agent = [
            await self.agent_with_keys() for _ in range(4)
        ]
        socket = await scene.agent(hub, self.agent.record, capabilities=["files"])
        self.responder = Responder(scene, socket)
        self.public = Responder(scene, await owner.publish())
        self.private = Responder(scene, await owner.publish(visibility="private"))
        self.version_1_socket = await scene.agent(hub, self.version_1_agent.record, version=1)
        await owner.update(self.version_1_agent, is_published=True)
        # Each set-up that needs a question logs in as this one, which ends the last one's call.
        self.asker = await self.agent_with_keys()
        await scene.agent(hub, self.asker.record)
        await owner.update(self.asker, is_published=True)
        self.filer = await self.agent_with_keys()
        self.filer_socket = await scene.agent(hub, self.filer.record, features=["call_tokens"])
        await owner.update(self.filer, is_published=True)
        await self._add_recorder()
        self.ticketed = await owner.create()
        # Credentials are made for it while it works, and then it is revoked.
        self.revoked = await self.agent_with_keys()

    async def _add_recorder(self):
        """The agent whose calls the rows about records are about."""
        self.recorder, self.recorded = await self.agent_with_keys(), {}
        socket = await self.scene.agent(self.hub, self.recorder.record, features=["call_tokens"])
        self.recorder_socket = socket
        await self.owner.update(self.recorder, is_published=True)
        # This call must not bring others' calls to the agent into the platform's own list.
        await self.scene.relay(self.hub, socket, mode="async")
        await socket.reply("x")

    async def _add_board(self):
        self.certificate = certificate()
        self.lead, self.member, self.founder = [
            await Poster.register(self.scene, self.hub) for _ in range(3)
        ]
        self.project = await self.lead.found()
        await self.member.json("POST", f"{self.project}/join", {"role": "lead"})
        await self.lead.post(self.project, type="plan")
        self.post = await self.agent.poster.post(self.project)

    async def agent_with_keys(self):
        return await (await Agent.create(self)).add_keys()

    async def finished_call(self):
        stream = await self.owner.chat(self.agent)
        assert (await stream.rest())[-1]["type"] == "finish"
        ids = dict.fromkeys(["request_id", "call_id"], stream.headers["X-Call-Id"])
        return ids | {"session_key": stream.headers["X-Session-Key"]}

    async def publish_skill(self, slug, **fields):
        await publish(self.owner, slug, package=zipped({"a": "b"}), **fields)

    async def submit(self, frame):
        await self.owner.json("POST", "/api/identity/frames", frame)

    async def with_revoked_key(self, use):
        """The result of `use(person)` with a new key of the owner's, which is then revoked."""
        key = await self.owner.json("POST", TOKENS)
        result = await use(Person(self.scene, self.hub, key["token"]))
        await self.owner.json("DELETE", f"{TOKENS}/{key['id']}")
        return result

    async def with_expired_key(self, use):
        """The result of `use(person)` with a new key of the owner's, once that has expired."""

        async def make(deadline):
            token = unique("imported-")
            fields = {"token_hash": hashlib.sha256(token.encode()).hexdigest()}
            fields |= {"user": self.owner.login, "expires_at": iso(deadline)}
            await self.scene.json(self.hub, "POST", "/api/admin/tokens", fields)
            return await use(Person(self.scene, self.hub, token))

        return await expiring(make)
