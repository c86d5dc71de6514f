"""For each row over HTTP, a request that succeeds if the credential is good enough."""

import asyncio
import base64
import hashlib
import hmac
import json
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from urllib.parse import urlencode

from tests.hub.access.credentials import Credential, signing_with
from tests.hub.access.surfaces import A2A_METHODS, case_of, endpoint_of, surface_of
from tests.hub.access.table import (
    ADMIN_PROJECT,
    AGENT,
    ANSWER,
    ANSWERERS,
    OWN_AGENT,
    POST,
    PROJECT,
    QUESTION_LIST,
    SKILL,
    TOKENS,
    V1,
)
from tests.hub.access.trials import Outcome, Setups
from tests.hub.access.world import HELD, Agent, World
from tests.support.a2a import Peer, user_message
from tests.support.mailers import Mailer
from tests.support.people import Person
from tests.support.posters import unique
from tests.support.skills import form
from tests.support.visitors import Visitor
from tests.support.wire import PATIENCE

SETUPS = Setups()
setup = SETUPS.register

_FILE = "the content of a file"
_TASK_NOT_FOUND = '"code":-32001'


@dataclass(kw_only=True)
class Request:
    world: World
    agent: Agent
    method: str
    path: str
    is_console: bool
    body: dict | bytes | Callable
    """Or a function from a credential to that."""
    headers: dict = field(default_factory=dict)
    success: tuple
    refusals: tuple = (401, 403, 404)
    shows: str = ""
    """What the body of a success contains."""
    withheld: str | None = None
    """If set, a body that contains this instead of `shows` is a refusal, whatever its status."""
    is_endless: bool = False
    ends_cookie: bool = False
    confirm: Callable | None = None
    """Awaited after a success."""

    is_concurrent = True

    async def attempt(self, credential):
        if self.ends_cookie and credential.spares:
            credential = credential.spares.pop()
        body, headers = self._encode(credential)
        if credential.signer:
            headers |= credential.signer.signature(self.method, self.path, body)
        until = self.shows if self.is_endless else None
        answer = await self.world.client.send(self.method, self.path, headers, body, until)
        if self.is_console:
            assert "default-src 'none'" in answer.headers["content-security-policy"]
        got_through = self._judge(answer)
        if got_through and self.confirm:
            await self.confirm()
        return Outcome(got_through, answer.status, answer.text[:200])

    def _encode(self, credential):
        body = self.body(credential) if callable(self.body) else self.body
        headers = self.headers | credential.headers
        if isinstance(body, bytes):
            return body, headers
        if self.is_console:
            return urlencode(body | credential.form).encode(), headers | {"X-Console": "1"}
        return json.dumps(body).encode(), headers

    def _judge(self, answer):
        if answer.status in self.success:
            if self.shows in answer.text:
                return True
            return False if self.withheld is not None and self.withheld in answer.text else None
        is_sent_to_sign_in = answer.headers.get("location", "").startswith("/login?")
        return False if answer.status in self.refusals or is_sent_to_sign_in else None


def request(world, row, names=None, fields=None, query=None, agent=None, **options):
    """The row's request. `names` go into its path, query and body, and `fields` into its body."""
    endpoint, agent = endpoint_of(row), agent or world.agent
    target = {"public agent": world.public, "private agent": world.private}
    target = (target | {"revoked agent": world.revoked}).get(case_of(row), agent)
    names = world.names | {"agent_id": target.id} | (names or {})
    if case_of(row) == "private skill":
        names["slug"] = "secret"
    path = endpoint.path.replace(":path", "").format(**names)
    if query:
        path += "?" + urlencode(query)
    body = b"" if endpoint.method == "GET" else _usual_fields(world, row, names) | (fields or {})
    is_console = row.startswith("console ")
    success = (200, 204) if is_console else (200, endpoint.status)
    options = {"body": body, "is_console": is_console, "success": success} | options
    return Request(world=world, agent=agent, method=endpoint.method, path=path, **options)


async def usual_request(world, row):
    return request(world, row)


def _usual_fields(world, row, names):
    """Every field that routes of its kind commonly need. Each route ignores the others."""
    text = unique("x")
    fields = dict.fromkeys(["name", "title", "content", "role"], text)
    if V1 in row:
        hook = {"url": world.receiver.url, "events": [], "secret": "s"}
        return fields | hook | {"certificate_pem": world.certificate}
    texts = ["request_id", "session_id", "task_description", "message", "text"]
    fields |= names | dict.fromkeys([*texts, "name", "login", "agent_name"], text) | {"rating": 5}
    if row.startswith("console "):
        return fields | {"agent": world.agent.id}
    token_hash = hashlib.sha256(text.encode()).hexdigest()
    return fields | {"mode": "async", "status": "completed", "token_hash": token_hash}


async def _dead_secret(world, row, make, use):
    """A single-use secret from `make(person)`, dead as the row says. Its twin is used first."""

    async def make_two(person):
        await use(await make(person))
        return await make(person)

    if row.endswith("of a revoked key"):
        return await world.with_revoked_key(make_two)
    if row.endswith("of an expired key"):
        return await world.with_expired_key(make_two)
    secret = await make(world.owner)
    if row.endswith("spent"):
        await use(secret)
    return secret


# Operations.


@setup("GET /ws")
async def socket_without_upgrade(world, row):
    return request(world, row, query={"agent_id": world.agent.id}, success=(426,))


@setup(*(f"{m} /{{path:path}}" for m in ("GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS")))
@setup(*(f"{m} {V1}/{{path:path}}" for m in ("GET", "POST", "PUT", "PATCH", "DELETE")))
async def no_such_route(world, row):
    return request(world, row, success=(404,))


@setup("console GET /{path:path}")
async def no_such_page(world, row):
    return request(world, row, headers={"Accept": "text/html"}, success=(404,))


# The relay.


@setup("GET /api/task-status", f"GET {AGENT}/task-status/{{request_id:path}}")
async def task_status(world, row):
    names = {"agent_id": world.agent.id}
    names["request_id"] = (await world.owner.call(world.agent))["request_id"]
    return request(world, row, names, query=names)


@setup(f"POST {AGENT}/task-complete")
async def task_complete(world, row):
    return request(world, row, fields={"session_key": unique("s")}, shows='"recorded":true')


@setup("POST /api/disconnect")
async def disconnect(world, row):
    agent = await world.owner.connect()
    return request(world, row, {"agent_id": agent.id}, shows='"was_online":true')


@setup("POST /api/a2a/call")
async def call_as_agent(world, row):
    caller = world.revoked if case_of(row) else world.sibling
    fields = {"caller_agent_id": caller.id, "target_agent_id": world.agent.id}
    return request(world, row, fields=fields, shows='"done"')


# Accounts.


@setup("GET /api/authors/resolve")
async def resolve_author(world, row):
    return request(world, row, query={"login": world.fan.login})


@setup("POST /api/auth/device/approve", "console POST /auth/device")
async def waiting_device(world, row):
    return request(world, row, fields=await world.owner.json("POST", "/api/auth/device"))


@setup("POST /api/auth/device/token")
async def device_code(world, row):
    async def make(person):
        codes = await person.json("POST", "/api/auth/device")
        await person.json("POST", "/api/auth/device/approve", codes)
        return codes

    async def use(codes):
        await world.scene.json(world.hub, "POST", "/api/auth/device/token", codes, {})

    # OAuth's device flow refuses with 400.
    codes = await _dead_secret(world, row, make, use)
    return request(world, row, body=codes, shows="access_token", refusals=(400,))


@setup("GET /api/connect/{ticket}")
async def ticket(world, row):
    is_revoked = case_of(row) == "for a revoked agent"
    agent = await Agent.create(world) if is_revoked else world.ticketed

    async def make(person):
        return (await person.ticket(agent))["ticket"]

    async def use(ticket):
        await world.scene.json(world.hub, "GET", f"/api/connect/{ticket}", headers={})

    secret = await _dead_secret(world, row, make, use)
    if is_revoked:
        await use(await make(world.owner))
        await agent.revoke()
    return request(world, row, {"ticket": secret}, shows='"token"')


@setup(f"DELETE {TOKENS}/{{token_id}}", "console POST /keys/{token_id}/revoke")
async def spare_key(world, row):
    return request(world, row, {"token_id": (await world.owner.json("POST", TOKENS))["id"]})


@setup("POST /api/user/subscribers/{user}/approve", "DELETE /api/user/subscribers/{user}")
@setup("console POST /subscribers/{user}/approve", "console POST /subscribers/{user}/remove")
async def subscriber(world, row):
    await world.fan.subscribe(world.owner)
    return request(world, row)


# Agents.


@setup("GET /api/developer/agents | listing the agent")
async def own_agents(world, row):
    return request(world, row, shows=world.agent.id, withheld="")


@setup("GET /api/agents/discover | listing a private agent")
@setup("console GET /discover | listing a private agent")
async def private_listing(world, row):
    return request(world, row, shows=world.private.id, withheld=world.public.id)


@setup(f"DELETE {OWN_AGENT}", f"DELETE {OWN_AGENT}/identity")
async def spare_agent(world, row):
    return request(world, row, agent=await world.agent_with_keys())


@setup(f"PUT {OWN_AGENT}/identity")
async def enrolment(world, row):
    return request(world, row, body=world.agent.enrolment())


@setup("POST /api/identity/frames | signed Ident")
async def signed_frame(world, row):
    return request(world, row, body=world.agent.ident)


@setup("POST /api/identity/frames | unsigned Revoke")
async def unsigned_revoke(world, row):
    agent = await world.agent_with_keys()
    body = {"nid": agent.nid, "reason": None}
    return request(world, row, agent=agent, body=body, shows='"agents_affected":1')


# Calls.


@setup(f"POST {AGENT}/rate", f"DELETE {AGENT}/sessions/{{session_key}}")
@setup("console POST /chat/{agent_id}/rate", "console POST /chat/{agent_id}/{session_key}/delete")
async def finished_call(world, row):
    return request(world, row, await world.finished_call())


@setup(f"POST {AGENT}/calls/{{request_id:path}}/cancel")
@setup("console POST /chat/{agent_id}/calls/{request_id}/cancel")
async def open_call(world, row):
    task = await world.owner.call(world.agent, HELD)

    async def confirm():
        ended = await world.scene.finished_task(world.hub, world.agent, task)
        assert ended["status"] == "failed"

    return request(world, row, {"request_id": task["request_id"]}, confirm=confirm)


# Questions.


async def _open_question(world, row):
    """The asker's socket, and the ids of a stored question as the row's case describes it."""
    to, caller = re.fullmatch(r"to the (\w+), on \w+ (\w+)'s call", case_of(row)).groups()
    socket = await world.scene.agent(world.hub, world.asker.record)
    if caller == "platform":
        await world.scene.relay(world.hub, socket, mode="async", interactive=True)
    else:
        sibling = Person(world.scene, world.hub, world.sibling.key)
        callers = {"owner": world.owner, "stranger": world.stranger, "sibling": sibling}
        await callers[caller].call(socket, interactive=True)
    message = await socket.expect("message")
    ids = {"request_id": message["request_id"], "question_id": unique("q")}
    await socket.send("question", **ids, seq=1, prompt="May I?", kind="approval", to=to)
    await socket.acknowledged(message, 1)
    return socket, ids


@setup(ANSWER)
async def answer(world, row):
    socket, ids = await _open_question(world, row)
    sent = []

    def body(_):
        # Repeating an answer is no error, so the reason is what shows whose answer was taken.
        sent.append(ids | {"answer": "allow", "reason": unique("r")})
        return sent[-1]

    async def confirm():
        assert (await socket.expect("answer")).items() >= sent[-1].items()

    return request(world, row, ids, agent=world.asker, body=body, confirm=confirm)


@setup(*(f"{QUESTION_LIST} | {case}" for case in ANSWERERS))
async def listed_question(world, row):
    _, ids = await _open_question(world, row)
    return request(world, row, agent=world.asker, shows=ids["question_id"], withheld='"questions"')


# A2A.


def _rpc(world, row, params, method=None, **options):
    method = method or surface_of(row).removeprefix("a2a ")
    body = {"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
    return request(world, row, body=body, **options)


@setup("a2a SendMessage", "a2a SendStreamingMessage")
async def send_message(world, row):
    return _rpc(world, row, {"message": user_message()}, shows="TASK_STATE_COMPLETED")


@setup("a2a ListTasks")
async def list_tasks(world, row):
    return _rpc(world, row, {}, shows='"tasks"')


@setup("a2a GetTask", "a2a SubscribeToTask", "a2a CancelTask")
async def open_task(world, row):
    task = await Peer(world.owner, world.agent).submit(user_message({"text": HELD}))
    shows = "TASK_STATE_CANCELED" if "Cancel" in row else "TASK_STATE_WORKING"
    options = {"shows": shows, "withheld": _TASK_NOT_FOUND, "is_endless": "Subscribe" in row}
    return _rpc(world, row, {"id": task["id"]}, **options)


@setup("a2a GetExtendedAgentCard")
async def extended_card(world, row):
    return _rpc(world, row, {}, shows="UNSUPPORTED_OPERATION")


@setup(*(name for name in A2A_METHODS if "PushNotification" in name))
async def push_notifications(world, row):
    return _rpc(world, row, {}, shows="PUSH_NOTIFICATION_NOT_SUPPORTED")


@setup("POST /a2a/{agent_id} | unknown method")
async def unknown_method(world, row):
    return _rpc(world, row, {}, method="Unknown", shows="METHOD_NOT_FOUND")


# Files.


async def _announce_transfer(world):
    """The path of a new transfer of the owner's, and an awaitable for the agent's ticket."""
    transfer_id, path = unique("t"), f"/api/agents/{world.agent.id}"
    signal = {"transfer_id": transfer_id, "signal_type": "prepare-upload", "payload": "{}"}
    await world.owner.json("POST", f"{path}/rtc-signal", signal)
    return f"{path}/transfers/{transfer_id}", world.responder.signal(transfer_id, "through-hub")


async def _other_end(world, method, path, headers):
    """Do the opposite of `method`, and check that the file has moved."""
    if method == "GET":
        assert (await world.client.send("PUT", path, headers, _FILE.encode())).status == 200
    else:
        assert (await world.client.send("GET", path, headers)).text == _FILE


def _transfer(world, row, other_end, **options):
    body, shows = (b"", _FILE) if row.startswith("GET") else (_FILE.encode(), "")
    return request(world, row, body=body, shows=shows, confirm=lambda: other_end, **options)


@setup(f"GET {AGENT}/transfers/{{transfer_id}}", f"PUT {AGENT}/transfers/{{transfer_id}}")
async def callers_end(world, row):
    path, ticket = await _announce_transfer(world)

    async def agents_end():
        headers = {"X-Transfer-Ticket": await ticket}
        await _other_end(world, endpoint_of(row).method, "/api/transfers", headers)

    names = {"transfer_id": path.rpartition("/")[2]}
    return _transfer(world, row, world.scene.spawn(agents_end()), names=names)


@setup("GET /api/transfers", "PUT /api/transfers")
async def agents_end(world, row):
    path, ticket = await _announce_transfer(world)
    caller = world.scene.spawn(_other_end(world, endpoint_of(row).method, path, world.owner.bearer))
    headers = {"X-Transfer-Ticket": await asyncio.wait_for(ticket, PATIENCE)}
    trial = _transfer(world, row, caller, headers=headers)
    if case_of(row) == "spent":
        assert (await trial.attempt(Credential())).got_through
    return replace(trial, headers={}) if case_of(row) == "no ticket" else trial


async def _version_1_call(world):
    await world.stranger.call(world.version_1_agent)
    return await world.version_1_socket.expect("message")


async def _end_version_1_call(world, message):
    await world.version_1_socket.done(message)
    await world.scene.finished_task(world.hub, world.version_1_agent, message)


def _attachment():
    return {"filename": "a.txt", "content": base64.b64encode(_FILE.encode()).decode()}


async def _attach(world, message):
    path = message["upload_url"].removeprefix(world.hub.url)
    headers = {"X-Upload-Token": message["upload_token"]}
    return await world.scene.json(world.hub, "POST", path, _attachment(), headers)


@setup(f"POST {AGENT}/attachments")
async def upload_token(world, row):
    message = await _version_1_call(world)
    token, refusals = message["upload_token"], (401,)
    match case_of(row):
        case "no token":
            token = ""
        case "another call's token":
            token = (await _version_1_call(world))["upload_token"]
        case "ended call":
            await _attach(world, message)
            await _end_version_1_call(world, message)
            refusals = (410,)
    return request(
        world,
        row,
        agent=world.version_1_agent,
        query={"request_id": message["request_id"]},
        body=_attachment(),
        headers={"X-Upload-Token": token},
        refusals=refusals,
        confirm=lambda: world.version_1_socket.done(message),
    )


@setup(f"GET {AGENT}/attachments/{{attachment_id}}")
async def attachment(world, row):
    message = await _version_1_call(world)
    names = {"attachment_id": (await _attach(world, message))["url"].rpartition("/")[2]}
    await _end_version_1_call(world, message)
    return request(world, row, names, agent=world.version_1_agent, shows=_FILE)


# Mail.


@setup("POST /v1/agents/register")
async def mail_certificate(world, row):
    agent_id = (await world.owner.create()).id if case_of(row) else None
    certificate = Mailer(world.scene, world.hub, agent_id, world.recipient.wallet).certificate()
    return request(world, row, body=certificate, refusals=(401, 409))


@setup("POST /v1/messages/send | signed by the agent")
async def signed_message(world, row):
    return request(world, row, body=world.agent.mailer.message(world.recipient))


@setup("POST /v1/messages/send | signed with the credential")
async def own_message(world, row):
    """A credential that cannot sign claims to be the agent, with somebody else's key."""
    forger = signing_with(world.agent.mailer, world.recipient.signing)
    return request(world, row, body=lambda each: (each.signer or forger).message(world.recipient))


@setup("POST /v1/messages/ack")
async def pending_message(world, row):
    return request(world, row, body=await world.recipient.send(world.agent.mailer))


# Skills.


@setup("POST /api/skills/publish")
async def new_skill(world, row):
    body, headers = form("other")
    return request(world, row, body=body, headers=headers)


@setup("GET /api/user/skills | listing a private skill")
async def private_skill_listing(world, row):
    return request(world, row, shows='"secret"', withheld="")


@setup("DELETE /api/skills/{slug}", f"DELETE {SKILL}")
async def spare_skill(world, row):
    await world.publish_skill(slug := unique("skill"), is_private=bool(case_of(row)))
    return request(world, surface_of(row), {"slug": slug})


# The board.


async def _new_project(lead):
    return {"project_id": (await lead.found()).rpartition("/")[2]}


@setup("GET /skill/{name}", "GET /skill/{name}/SKILL.md")
async def guide(world, row):
    return request(world, row, {"name": "init"})


@setup(f"GET {V1}/search", "console GET /search")
async def search(world, row):
    return request(world, row, query={"q": "text"})


@setup(f"POST {V1}/agents | the agent")
async def another_board_key(world, row):
    return request(world, row, fields={"agent_id": world.agent.id, "name": world.agent.poster.name})


@setup(f"POST {PROJECT}/join", "console POST /project/{project_id}/join")
async def project_to_join(world, row):
    return request(world, row, await _new_project(world.founder))


@setup(f"PATCH {POST} | status only", "console POST /post/{post_id}")
async def change_status(world, row):
    return request(world, row, body={"status": "open", "agent": world.agent.id})


@setup(f"PUT {PROJECT}/roles")
async def roles(world, row):
    return request(world, row, body={"tester": "Tests"})


@setup(f"DELETE {V1}/webhooks/{{webhook_id}}")
async def webhook(world, row):
    fields = {"url": world.receiver.url, "events": []}
    hook = await world.lead.json("POST", f"{world.project}/webhooks", fields)
    return request(world, row, {"webhook_id": hook["id"]})


@setup(f"POST {PROJECT}/github-webhook")
async def project_without_receiver(world, row):
    return request(world, row, await _new_project(world.lead))


async def _project_with_receiver(world):
    names = await _new_project(world.lead)
    path = f"/projects/{names['project_id']}/github-webhook"
    await world.lead.json("POST", path, {"secret": "s"})
    return names


@setup(f"GET {PROJECT}/github-webhook", f"DELETE {PROJECT}/github-webhook")
async def github_receiver(world, row):
    return request(world, row, await _project_with_receiver(world))


@setup(f"POST {V1}/github-webhook/{{project_id}}")
async def github_event(world, row):
    digest = hmac.digest(b"wrong" if case_of(row) else b"s", b"{}", hashlib.sha256).hex()
    headers = {"X-Hub-Signature-256": f"sha256={digest}", "X-GitHub-Event": "ping"}
    return request(world, row, await _project_with_receiver(world), body=b"{}", headers=headers)


@setup(f"PATCH {PROJECT}/members/{{agent_id}}")
@setup(*(f"{method} {ADMIN_PROJECT}/members/{{agent_id}}" for method in ("PATCH", "DELETE")))
@setup("console POST /admin/projects/{project_id}/members/{agent_id}")
@setup("console POST /admin/projects/{project_id}/members/{agent_id}/remove")
async def member(world, row):
    names = await _new_project(world.lead)
    await world.member.json("POST", f"/projects/{names['project_id']}/join", {})
    return request(world, row, names | {"agent_id": world.member.id})


# The console.


@setup("console GET / | naming the owner")
async def signed_in_page(world, row):
    return request(world, row, shows=world.owner.login, withheld="")


@setup("console GET /static/{name}")
async def static_file(world, row):
    return request(world, row, {"name": "icon.svg"})


@setup("console GET /presence")
async def presence(world, row):
    listed = {"shows": world.agent.id, "withheld": world.public.id} if case_of(row) else {}
    return request(world, row, query={"ids": f"{world.agent.id},{world.public.id}"}, **listed)


@setup("console GET /agents/{agent_id} | with its controls")
async def agent_controls(world, row):
    return request(world, row, shows="Delete agent", withheld="")


@setup("console GET /agents/{agent_id} | not on the board")
@setup("console POST /agents/{agent_id}/board", "console POST /agents/{agent_id}/delete")
async def plain_agent(world, row):
    return request(world, row, {"agent_id": (await world.owner.create()).id})


@setup("console POST /login", "console POST /logout")
async def sign_in_or_out(world, row):
    return request(world, row, body={"key": world.owner.token}, ends_cookie=True)


@setup("console POST /login | with the credential as the key")
async def sign_in_with_credential(world, row):
    return request(world, row, body=lambda credential: {"key": credential.token})


@setup("console POST /login | link", "console POST /login | link, spent")
@setup("console POST /login | link, of a revoked key")
@setup("console POST /login | link, of an expired key")
async def console_link(world, row):
    async def make(person):
        return (await person.json("POST", "/api/auth/console-link"))["url"].partition("link=")[2]

    async def use(link):
        await Visitor(world.scene, world.hub).do("/login", link=link)

    body = {"link": await _dead_secret(world, row, make, use)}
    return request(world, row, body=body, ends_cookie=case_of(row) == "link")
