"""Every route, tried by everybody. A route that is missing from the table fails the test."""

import hashlib
import json
import uuid

import pytest

from roost import Identity
from roost_hub.api import board
from roost_hub.api.routes import ENDPOINTS
from roost_hub.api.skills import routes as skills
from tests.support.mailers import Mailer
from tests.support.people import AGENTS, TOKENS, Person

# "its key" acts for the agent in the path alone, and "other key" for another of the same owner's.
PLATFORM = {"platform"}
OWNER = {"owner"}
MANAGERS = OWNER | PLATFORM | {"its key"}
ACCOUNTS = OWNER | {"stranger"}
USERS = ACCOUNTS | {"its key", "other key"}
MAIL_KEYS = {"its mail key", "another mail key"}
ANONYMOUS = MAIL_KEYS | {"nobody"}  # Outside the inbox, a signature is no credential.
UNLESS_WRONG = USERS | PLATFORM | ANONYMOUS
ANYONE = UNLESS_WRONG | {"wrong secret", "wrong token"}

AGENT = "/api/agents/{agent_id}"
OWN_AGENT = AGENTS + "/{agent_id}"
CALL = AGENT + "/calls/{request_id:path}"

ALLOWED = {
    "GET /health": ANYONE,
    "GET /ready": ANYONE,
    "GET /metrics": PLATFORM,
    "GET /ws": ANYONE,
    "GET /openapi.json": ANYONE,
    "POST /api/relay": PLATFORM,
    "POST /api/cancel": PLATFORM,
    "GET /api/task-status": PLATFORM,
    "POST /api/disconnect": PLATFORM,
    "POST /api/agents-by-token": PLATFORM,
    "POST /api/a2a/call": PLATFORM,
    f"GET {AGENT}/status": PLATFORM,
    f"POST {AGENT}/task-complete": PLATFORM,
    "POST /api/admin/users": PLATFORM,
    "GET /api/admin/users": PLATFORM,
    "POST /api/admin/tokens": PLATFORM,
    "POST /api/auth/device": ANYONE,
    "POST /api/auth/device/token": ANYONE,
    "POST /api/auth/device/approve": ACCOUNTS,
    "POST /api/auth/console-link": ACCOUNTS,
    "POST /api/auth/agent/register": ACCOUNTS | PLATFORM | ANONYMOUS,
    "GET /api/connect/{ticket}": ANYONE,
    "GET /api/user/profile": USERS,
    "PATCH /api/user/profile": ACCOUNTS,
    f"POST {TOKENS}": ACCOUNTS,
    f"GET {TOKENS}": ACCOUNTS,
    f"DELETE {TOKENS}/{{token_id}}": OWNER,
    f"GET {TOKENS}/{{token_id}}/agents": OWNER,
    f"POST {AGENTS}": ACCOUNTS,
    f"GET {AGENTS}": USERS,
    f"GET {OWN_AGENT}": MANAGERS,
    f"PUT {OWN_AGENT}": MANAGERS,
    f"DELETE {OWN_AGENT}": MANAGERS,
    f"POST {OWN_AGENT}/connect-ticket": OWNER,
    "GET /api/agents/discover": UNLESS_WRONG,
    f"POST {AGENT}/call": MANAGERS,
    f"POST {AGENT}/chat": MANAGERS,
    "GET /a2a/{agent_id}/.well-known/agent-card.json": MANAGERS,
    "POST /a2a/{agent_id}": MANAGERS,  # Tried with ListTasks; tests/hub/gateway tries the rest.
    f"GET {AGENT}/stats": MANAGERS,
    f"GET {AGENT}/sessions": MANAGERS,
    f"GET {AGENT}/task-status/{{request_id:path}}": OWNER | PLATFORM,
    f"GET {CALL}/events": OWNER | PLATFORM,
    f"POST {CALL}/cancel": OWNER | PLATFORM,
    f"GET {AGENT}/sessions/{{session_key}}": OWNER,
    f"DELETE {AGENT}/sessions/{{session_key}}": OWNER,
    f"POST {AGENT}/rate": OWNER,
    f"GET {AGENT}/files": MANAGERS,
    f"POST {AGENT}/rtc-signal": MANAGERS,
    "POST /api/rtc-signal/{agent_id}": PLATFORM,
    "GET /api/turn-credentials": USERS | PLATFORM,
    # These need a transfer, a ticket or a token, with which tests/hub/files tries them.
    f"GET {AGENT}/transfers/{{transfer_id}}": set(),
    f"PUT {AGENT}/transfers/{{transfer_id}}": set(),
    "GET /api/transfers": set(),
    "PUT /api/transfers": set(),
    f"POST {AGENT}/attachments": set(),
    f"GET {AGENT}/attachments/{{attachment_id}}": set(),
    "GET /api/authors/resolve": ANYONE,
    "POST /api/authors/{author_id}/subscribe": ACCOUNTS,
    "DELETE /api/authors/{author_id}/subscribe": ACCOUNTS,
    "GET /api/user/subscriptions": ACCOUNTS,
    "GET /api/user/subscribers": ACCOUNTS,
    "POST /api/user/subscribers/{user}/approve": OWNER,
    "DELETE /api/user/subscribers/{user}": OWNER,
    f"PUT {OWN_AGENT}/identity": OWNER,
    f"GET {OWN_AGENT}/identity": MANAGERS,
    f"DELETE {OWN_AGENT}/identity": OWNER,
    "POST /api/identity/frames": MANAGERS,  # Tried with an unsigned Revoke.
    "GET /v1/healthz": ANYONE,
    "GET /v1/agents/{agent_id}": ANYONE,
    "POST /v1/agents/register": UNLESS_WRONG,  # Their bodies are signed.
    "POST /v1/messages/send": ANYONE,
    "GET /v1/messages/poll": MAIL_KEYS,
    "POST /v1/messages/ack": {"its mail key"},
    "GET /v1/allowlist": MAIL_KEYS,
    "PUT /v1/allowlist/{sender_id}": MAIL_KEYS,
    "DELETE /v1/allowlist/{sender_id}": MAIL_KEYS,
}


class Stage:
    """An owner's unpublished agent with a finished call, and all else that a route can name."""

    @classmethod
    async def set(cls, scene, hub, route):
        self, owner, fan = cls(), Person(scene, hub), Person(scene, hub)
        agent = await owner.connect()
        task = await owner.call(agent)
        await agent.reply("hi")
        await scene.finished_task(hub, agent, task)
        await fan.subscribe(owner)
        self.credentials = {
            "nobody": {},
            "wrong secret": {"X-Platform-Secret": "wrong", "X-On-Behalf-Of": owner.login},
            "wrong token": {"Authorization": "Bearer ah_wrong"},
            "stranger": Person(scene, hub).bearer,
            "other key": (await owner.key_for(await owner.create("other"))).bearer,
            "its key": (await owner.key_for(agent)).bearer,
            "owner": owner.bearer,
            "platform": hub.platform,
        }
        self._owner, self._agent = owner, agent
        self._mailers = {
            "its mail key": Mailer(scene, hub, agent.id),
            "another mail key": Mailer(scene, hub),
        }
        self._identity = Identity.generate(f"urn:nps:agent:example.com:{agent.id}")
        if "/v1/" in route:
            for mailer in self._mailers.values():
                await mailer.register(headers=owner.bearer)
            await self._mailers["its mail key"].allow(self._mailers["another mail key"])
        if "identity" in route:
            await self._identity.enrol(agent.id, url=hub.url, token=owner.token)
        self._names = {
            **task,
            **dict.fromkeys(
                ["agent_id", "caller_agent_id", "target_agent_id", "sender_id"], agent.id
            ),
            **dict.fromkeys(["user", "login", "author_id"], fan.login),
            **dict.fromkeys(["transfer_id", "attachment_id"], "none"),
            "token_id": (await owner.json("POST", TOKENS))["id"],
        }
        return self

    async def request(self, route, who):
        method, path, fields = await self._request(route)
        body = json.dumps(fields).encode() if fields else b""
        mailer = self._mailers.get(who)
        headers = mailer.signature(method, path, body) if mailer else self.credentials[who]
        return method, path, body, headers

    async def _request(self, route):
        """A method, path and body that would succeed with the right credentials."""
        names = {**self._names, **await self._used_only_once(route)}
        method, path = route.replace(":path", "").format(**names).split()
        if method == "GET" or path.endswith("attachments"):
            query = "&".join(f"{k}={names[k]}" for k in ("agent_id", "request_id", "login"))
            return method, f"{path}?{query}", None
        if path.startswith("/a2a/"):
            return method, path, {"jsonrpc": "2.0", "id": 1, "method": "ListTasks"}
        if "frames" in route:
            return method, path, await self._used_only_once(route)
        unique = uuid.uuid4().hex
        texts = ["session_id", "content", "task_description", "message", "name", "agent_name"]
        body = {**names, **dict.fromkeys([*texts, "request_id", "login"], f"x{unique}")}
        body |= {"token_hash": hashlib.sha256(unique.encode()).hexdigest(), "rating": 5}
        return method, path, {**body, "status": "completed"}

    async def _used_only_once(self, route):
        recipient, sender = self._mailers.values()
        if "/v1/agents/register" in route:
            return Mailer(None, None).certificate()
        if "/v1/messages" in route:
            return await sender.send(recipient) | sender.message(recipient)
        if "identity" in route:
            nid, key = self._identity.nid, self._identity.public_key
            proof = self._identity._prove(f"roost-enrol\n{self._agent.id}\n{nid}".encode())
            return {"nid": nid} | (
                {"reason": None} if "frames" in route else {"pub_key": key, "proof": proof}
            )
        if "{ticket}" in route:
            return await self._owner.ticket(self._agent)
        codes = await self._owner.json("POST", "/api/auth/device") if "device/" in route else {}
        if route.endswith("device/token"):
            await self._owner.json("POST", "/api/auth/device/approve", codes)
        return codes


def test_the_table_covers_every_route():
    # These have tables of their own.
    endpoints = set(ENDPOINTS) - {
        each for api in (*board.GROUPS, skills.api) for each in api.endpoints
    }
    assert ALLOWED.keys() == {f"{endpoint.method} {endpoint.path}" for endpoint in endpoints}


@pytest.mark.parametrize("route", ALLOWED)
async def test_only_those_in_the_table_get_through(hub, scene, route):
    stage = await Stage.set(scene, hub, route)
    for who in sorted(ANYONE, key=lambda who: (who in ALLOWED[route], who)):
        response = await scene.request(hub, *await stage.request(route, who))
        if who not in ALLOWED[route]:
            assert response.status in (401, 403, 404), who
            continue
        assert response.status < 300 or response.status == 426, (who, await response.json())
        if route == f"DELETE {OWN_AGENT}":
            stage = await Stage.set(scene, hub, route)
