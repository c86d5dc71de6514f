"""The matrix's columns: every kind of credential, alive and dead."""

import asyncio
import copy
import time
from dataclasses import dataclass, field, replace

import jwt
from nacl.signing import SigningKey

from tests.hub.access.world import Agent, expiring, iso
from tests.support.holders import Holder
from tests.support.mailers import Mailer
from tests.support.people import AGENTS, TOKENS, Person
from tests.support.visitors import Visitor

JWT_SETTINGS = {"jwt_secret": "s" * 64, "jwt_audience": "roost"}

_JWT_LEEWAY = 30
_SPARE_BROWSERS = 3
"""One for each row that signs a browser in or out, since that ends the cookie that it came with."""


@dataclass(frozen=True, kw_only=True)
class Credential:
    headers: dict = field(default_factory=dict)
    """Sent with every request, and with a socket's handshake."""
    token: str = ""
    """What it gives where a key is asked for outside the headers."""
    signer: Mailer | None = None
    """Signs every request, and a socket's challenge."""
    holder: Holder | None = None
    ident: dict | None = None
    agent_id: str | None = None
    """The agent that it logs in as. None stands for the agent that the row is about."""
    is_dead: bool = False
    """Whether it, or the agent that it names, has been revoked or has expired."""
    form: dict = field(default_factory=dict)
    """Added to the console's forms."""
    spares: list = field(default_factory=list)
    """Other browsers in the same state."""


def key(token, agent_id=None, headers=None):
    headers = {"Authorization": f"Bearer {token}", **(headers or {})}
    return Credential(headers=headers, token=token, agent_id=agent_id)


def mail_key(mailer):
    return Credential(signer=mailer, agent_id=mailer.id)


def signing_with(mailer, signing_key):
    other = copy.copy(mailer)
    other.signing = signing_key
    return other


def identity(world, agent):
    signer = Mailer(world.scene, world.hub, agent.id, world.recipient.wallet)
    signer.signing = agent.holder.key
    return Credential(signer=signer, holder=agent.holder, ident=agent.ident, agent_id=agent.id)


def signed_jwt(subject, expires_at, **claims):
    claims |= {"sub": subject, "aud": JWT_SETTINGS["jwt_audience"], "exp": expires_at}
    return jwt.encode(claims, JWT_SETTINGS["jwt_secret"])


async def browser(world, token):
    async def sign_in():
        visitor = await Visitor(world.scene, world.hub).sign_in(token)
        form = {"form_token": await visitor.form_token()}
        return Credential(headers={"Cookie": visitor.cookie}, form=form)

    return replace(await sign_in(), spares=[await sign_in() for _ in range(_SPARE_BROWSERS)])


class Credentials:
    @classmethod
    async def create(cls, world):
        self = cls()
        self._world, self._by_agent = world, {}
        self._owner_id = (await world.owner.json("GET", "/api/user/profile"))["id"]
        self._jwt = signed_jwt(self._owner_id, time.time() + 3600)
        self._shared = self._wrong() | await self._alive()
        for dead in await asyncio.gather(*_Dead(world, self._owner_id).makers()):
            self._shared |= {name: replace(each, is_dead=True) for name, each in dead.items()}
        return self

    def about(self, agent):
        """All of them by name, for a row that is about `agent`."""
        if agent not in self._by_agent:
            self._by_agent[agent] = self._shared | self._of(agent)
        return self._by_agent[agent]

    def _of(self, agent):
        owner, platform = self._world.owner.token, self._world.hub.platform
        as_caller, as_author = {"X-Caller-Agent-Id": agent.id}, {"X-Agent-Id": agent.id}
        return {
            "own key": key(agent.key),
            "own board key": key(agent.poster.identity.token),
            "own mail key": Credential(signer=agent.mailer),
            "own identity": replace(identity(self._world, agent), agent_id=None),
            "wrong signature": Credential(signer=signing_with(agent.mailer, SigningKey.generate())),
            "owner naming the agent as caller": key(owner, headers=as_caller),
            "owner naming the agent on the board": key(owner, headers=as_author),
            "platform naming the agent on the board": _secret(self._world, platform | as_author),
        }

    def _wrong(self):
        world = self._world
        for_owner = {"X-Platform-Secret": "wrong", "X-On-Behalf-Of": world.owner.login}
        return {
            "nobody": Credential(),
            "wrong secret": Credential(headers=for_owner, token="wrong"),
            "wrong token": key("ah_wrong"),
            "wrong cookie": Credential(headers={"Cookie": f"roost_{world.hub.port}=bs_wrong"}),
            "unregistered mail key": mail_key(Mailer(world.scene, world.hub)),
            "anonymous JWT": key(signed_jwt(self._owner_id, time.time() + 3600, is_anonymous=True)),
        }

    async def _alive(self):
        world = self._world
        platform, owner, stranger = world.hub.platform, world.owner, world.stranger
        secret = platform["X-Platform-Secret"]
        accountless = Mailer(world.scene, world.hub)
        await accountless.register()
        await world.recipient.allow(accountless)
        connect_only = await Agent.create(world, capabilities=["ncp:stream"])
        return {
            "platform secret": _secret(world, platform),
            "platform secret as a bearer token": key(secret),
            "platform for the owner": _secret(world, platform | {"X-On-Behalf-Of": owner.login}),
            "account key": key(owner.token),
            "JWT": key(self._jwt),
            "stranger's key": await _account_key(stranger),
            "sibling's key": key(world.sibling.key, world.sibling.id),
            **await self._subscribers(),
            "lead's board key": _board_key(world.lead),
            "board key of a member with the role lead": _board_key(world.member),
            "owner's cookie": await browser(world, owner.token),
            "cookie from a JWT": await browser(world, self._jwt),
            "stranger's cookie": await browser(world, stranger.token),
            "operator's cookie": await browser(world, secret),
            "mail key with no account": mail_key(accountless),
            "sibling's identity": identity(world, world.sibling),
            "identity that may only connect": identity(world, connect_only),
        }

    async def _subscribers(self):
        world, owner = self._world, self._world.owner
        subscriber, approved, removed = (Person(world.scene, world.hub) for _ in range(3))
        for person in (subscriber, approved, removed):
            await person.subscribe(owner)
        for person in (approved, removed):
            await owner.json("POST", f"/api/user/subscribers/{person.login}/approve")
        await owner.json("DELETE", f"/api/user/subscribers/{removed.login}")
        await removed.subscribe(owner)
        agent = await approved.create()
        agents_key = (await approved.key_for(agent)).token
        return {
            "subscriber's key": await _account_key(subscriber),
            "approved subscriber's key": await _account_key(approved),
            "key of a subscriber who was removed and came back": await _account_key(removed),
            "key of an approved subscriber's agent": key(agents_key, agent.id),
        }


def _secret(world, headers):
    return Credential(headers=headers, token=world.hub.platform["X-Platform-Secret"])


def _board_key(poster):
    return key(poster.identity.token, poster.id)


async def _account_key(person):
    return key(person.token, (await person.create()).id)


class _Dead:
    """Each method makes credentials, shows that they work, and then revokes or outlasts them."""

    def __init__(self, world, owner_id):
        self._world, self._owner, self._owner_id = world, world.owner, owner_id

    def makers(self):
        return [
            self._revoked_account_key(),
            self._expired_account_key(),
            expiring(self._expired_jwt),
            self._revoked_agent_keys(),
            self._signed_out(),
            self._revoked_agent(),
            self._deleted_agent(),
            expiring(self._expired_mail_key),
            self._replaced_mail_key(),
            expiring(self._expired_identity),
            self._removed_identity(),
        ]

    async def _get(self, credential, path):
        world, signer = self._world, credential.signer
        headers = signer.signature("GET", path) if signer else credential.headers
        response = await world.scene.request(world.hub, "GET", path, headers=headers)
        await response.response.aread()
        assert response.status == 200, path
        return credential

    async def _working_key(self, token, agent_id=None):
        return await self._get(key(token, agent_id), "/api/user/profile")

    async def _working_browser(self, token, path="/agents"):
        credential = await browser(self._world, token)
        for each in (credential, *credential.spares):
            await self._get(each, path)
        return credential

    async def _working_mail_key(self, mailer):
        await self._world.recipient.allow(mailer)
        await mailer.send(self._world.recipient)
        return await self._get(mail_key(mailer), "/v1/allowlist")

    async def _working_identity(self, agent):
        assert await agent.holder.log_in(agent.ident) == "ok"
        return identity(self._world, agent)

    async def _key_and_cookie(self, person):
        return await self._working_key(person.token), await self._working_browser(person.token)

    async def _revoked_account_key(self):
        its_key, cookie = await self._world.with_revoked_key(self._key_and_cookie)
        return {"revoked account key": its_key, "cookie of a revoked key": cookie}

    async def _expired_account_key(self):
        its_key, cookie = await self._world.with_expired_key(self._key_and_cookie)
        return {"expired account key": its_key, "cookie of an expired key": cookie}

    async def _expired_jwt(self, deadline):
        token = signed_jwt(self._owner_id, deadline - _JWT_LEEWAY)
        return {"expired JWT": await self._working_key(token)}

    async def _revoked_agent_keys(self):
        agent = await self._world.agent_with_keys()
        made = {
            "revoked own key": await self._working_key(agent.key, agent.id),
            "revoked board key": await self._working_key(agent.poster.identity.token, agent.id),
        }
        for token in (await self._owner.json("GET", TOKENS))["tokens"]:
            if token.get("agent_id") == agent.id:
                await self._owner.json("DELETE", f"{TOKENS}/{token['id']}")
        return made

    async def _signed_out(self):
        secret = self._world.hub.platform["X-Platform-Secret"]
        made = {
            "signed-out cookie": await self._working_browser(self._owner.token),
            "operator's signed-out cookie": await self._working_browser(secret, "/admin"),
        }
        for credential in made.values():
            for each in (credential, *credential.spares):
                await self._submit_form(each, "/logout")
        return made

    async def _submit_form(self, credential, path):
        await Visitor(self._world.scene, self._world.hub, credential.headers["Cookie"]).do(
            path, **credential.form
        )

    async def _revoked_agent(self):
        world, agent, token = self._world, self._world.revoked, self._owner.token
        as_caller = key(token, agent.id, {"X-Caller-Agent-Id": agent.id})
        as_author = key(token, agent.id, {"X-Agent-Id": agent.id})
        as_platform = _secret(world, world.hub.platform | {"X-Agent-Id": agent.id})
        cookie = await browser(world, token)
        cookie.form["agent"] = agent.id
        await self._submit_form(cookie, "/notifications/read-all")
        sessions, me = f"/api/agents/{agent.id}/sessions", "/api/v1/agents/me"
        made = {
            "revoked agent's key": await self._working_key(agent.key, agent.id),
            "revoked agent's board key": await self._get(_board_key(agent.poster), me),
            "revoked agent's mail key": await self._working_mail_key(agent.mailer),
            "revoked identity": await self._working_identity(agent),
            "owner naming a revoked agent as caller": await self._get(as_caller, sessions),
            "owner naming a revoked agent on the board": await self._get(as_author, me),
            "platform naming a revoked agent on the board": await self._get(as_platform, me),
            "owner's cookie naming a revoked agent": cookie,
        }
        await agent.revoke()
        return made

    async def _deleted_agent(self):
        agent = await self._world.agent_with_keys()
        made = {
            "deleted agent's key": await self._working_key(agent.key, agent.id),
            "deleted agent's mail key": await self._working_mail_key(agent.mailer),
        }
        await self._owner.json("DELETE", f"{AGENTS}/{agent.id}")
        return made

    async def _expired_mail_key(self, deadline):
        mailer = Mailer(self._world.scene, self._world.hub)
        await mailer.register(mailer.certificate(expires_at=deadline), self._owner.bearer)
        return {"expired mail key": await self._working_mail_key(mailer)}

    async def _replaced_mail_key(self):
        mailer = Mailer(self._world.scene, self._world.hub)
        await mailer.register(headers=self._owner.bearer)
        made = {"replaced mail key": await self._working_mail_key(mailer)}
        successor = signing_with(mailer, SigningKey.generate())
        await successor.register(successor.certificate(age=0))
        return made

    async def _expired_identity(self, deadline):
        agent = await Agent.create(self._world, expires_at=iso(deadline))
        return {"expired identity": await self._working_identity(agent)}

    async def _removed_identity(self):
        agent = await Agent.create(self._world)
        made = {"removed identity": await self._working_identity(agent)}
        await self._owner.json("DELETE", f"{AGENTS}/{agent.id}/identity")
        return made
