"""What people do with a hub and the command, so that there is a record of every kind."""

import asyncio
import base64
import hashlib
import hmac
import json
import time
import uuid

from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from eth_account import Account

from roost import BoardKeys, InboxKeys
from roost_protocol.mail import Envelope, Header
from tests.release.stage import GITHUB_SECRET, ISSUER, PASSPHRASE, PLATFORM_SECRET, token_of
from tests.support.a2a import Peer
from tests.support.people import AGENTS, TOKENS, Person
from tests.support.posters import Poster, certificate, rsa_key
from tests.support.scene import until
from tests.support.stored_files import FILES, naming, upload
from tests.support.visitors import Visitor

# Signed terms cannot be moved when a sample is loaded, so they outlast the test.
CENTURY = 36_500
LARGE = "Too large to stay in the store. " * 10_000
LEFT_REPLICA = "1" * 32
BUSY_REPLICA = {"instance_id": "busy", "max_calls": 1, "capabilities": ["files"]}
_WALLET = Account.from_key(hashlib.sha256(b"test-only-wallet").digest())

# It speaks as Claude Code does, and replies with the conversation that it resumes and its files.
_PROGRAM = """#!/bin/sh
for word; do case $word in --resume=*) resumed=${word#*=};; esac; done
cat > /dev/null; echo turn >> heard.txt
echo '{"type": "system", "subtype": "init", "session_id": "first-conversation"}'
echo '{"type": "stream_event", "event": {"delta": {"text": "'$resumed $(cat *.txt)'"}}}'
echo '{"type": "result"}'
"""


class Story:
    """`facts` is what a reader of the sample needs to know; `questions` what it is to ask again."""

    def __init__(self, stage):
        self.stage, self.scene, self.hub, self.roost = stage, stage.scene, stage.hub, stage.roost
        self.facts, self.questions = {}, []

    def ask(self, token, *paths):
        self.questions += [(token, path) for path in paths]

    async def tell_without_blob_url(self):
        """So that the first blobs are in the store."""
        blob_url = self.hub.env.pop("ROOST_BLOB_URL")
        await self.start()
        await self.accounts()
        await self.skills()
        self.hub.env["ROOST_BLOB_URL"] = blob_url

    async def tell_the_rest(self):
        await asyncio.to_thread(self.hub.stop)
        await asyncio.to_thread(self.hub.start)
        await self.local_agents()
        await self.identities()
        await self.mail()
        await self.board()
        await self.calls()
        await self.records()
        await self.attachment()
        await self.replicas()

    async def start(self):
        self.hub.data_dir.mkdir(mode=0o700)
        (self.hub.data_dir / "platform-secret").touch(0o600)
        (self.hub.data_dir / "platform-secret").write_text(f"{PLATFORM_SECRET}\n")
        self.facts["issuer_key"] = await self.roost(
            "identity", "new", ISSUER, "--as", "ca", locked=True
        )
        await self.stage.start_hub(self.facts["issuer_key"])

    async def accounts(self):
        self.ann, self.bob, self.cy = [await self._person(name) for name in ("ann", "bob", "cy")]
        ann, bob = self.ann, self.bob
        await self.roost(
            "login", "--token", "-", "--base-url", self.hub.url, input=ann.token.encode()
        )
        await ann.json("PATCH", "/api/user/profile", {"name": "Ánn", "require_approval": True})
        await bob.subscribe(ann)
        await self.cy.subscribe(ann)
        await self.roost("subscribers", "approve", "bob")

        revoked = await ann.json("POST", TOKENS, {"name": "revoked"})
        await ann.json("DELETE", f"{TOKENS}/{revoked['id']}")
        deleted = await ann.create("deleted")
        await ann.json("DELETE", f"{AGENTS}/{deleted.id}")
        waiting = await ann.create("waiting")
        device = await self.scene.json(self.hub, "POST", "/api/auth/device", {}, {})
        browser = await Visitor(self.scene, self.hub).sign_in(ann.token)
        self.facts |= {
            "deleted_agent": deleted.id,
            "waiting_agent": waiting.id,
            "ticket": (await ann.ticket(waiting))["ticket"],
            "device_code": device["device_code"],
            "user_code": device["user_code"],
            "cookie": browser.cookie.partition("=")[2],
            "link": (await self.roost("console")).partition("link=")[2],
        }
        self.ask(None, "/api/admin/users")
        self.ask(revoked["token"], "/api/user/profile")
        self.ask(ann.token, "/api/user/profile", "/api/user/subscribers", TOKENS, AGENTS)
        self.ask(bob.token, "/api/user/subscriptions")

    async def _person(self, login):
        self.hub.create_user(login)
        digest = hashlib.sha256(token_of(login).encode()).hexdigest()
        await self.stage.api(
            None, "POST", "/api/admin/tokens", {"user": login, "token_hash": digest}
        )
        person = Person(self.scene, self.hub, token_of(login))
        person.login = login
        return person

    async def skills(self):
        await self.roost("skills", "init", "draft", "--name", "tidy", "--description", "Tidies")
        (self.stage.root / "draft/steps.md").write_text("Sweep.\n")
        await self.roost("skills", "publish", "draft", "--private")
        await self.roost("skills", "install", "ann/tidy", "project")
        await self.roost("skills", "publish", "draft", "--private", "--version", "2.0.0")
        skill = "/api/skills/ann/tidy"
        self.ask(self.bob.token, "/api/user/skills", f"{skill}/raw", f"{skill}/download", skill)
        self.ask(self.cy.token, skill)

    async def local_agents(self):
        root = self.stage.root
        (root / "project/program").touch(0o700)
        (root / "project/program").write_text(_PROGRAM)
        (root / "sent.txt").write_text("uploaded")
        await self.roost("runtime", "set", "--max-active-requests", 3)

        gateway = "--gateway-url", f"ws://127.0.0.1:{self.stage.gateway_port}"
        (await self.stage.connect("openclaw", *gateway, "--gateway-token", "test-only")).stop()
        self.facts["openclaw_device"] = self.stage.gateway_requests[0]["device"]["id"]

        ticket = await self.ann.ticket(await self.ann.create("local"))
        program = "claude", "--project", "project", "--command", "./program", "--no-sandbox"
        connector = await self.stage.connect(*program, "--setup", ticket["url"], "--foreground")
        await self.roost("call", "local", "--task", "one", "--upload-file", "sent.txt")
        turn = await self.roost("chat", "local", "two", "--json")
        self.facts["local_session"] = json.loads(turn.splitlines()[0])["session_key"]
        connector.kill()  # So that its run record and its wake-up pipe stay.

    async def identities(self):
        term = "--as", "ca", "--days", CENTURY
        for name in ("keyed", "banned"):
            nid, agent = f"urn:nps:agent:example.com:{name}", await self.ann.create(name)
            key = await self.roost("identity", "new", nid, "--as", name)
            ident = await self.roost("identity", "issue", nid, key, *term, locked=True)
            (self.stage.root / "ident").write_text(ident)
            await self.roost("identity", "enrol", name, "--as", name, "--ident", "ident")
            self.facts[f"{name}_agent"] = agent.id
            self.ask(self.ann.token, f"{AGENTS}/{agent.id}/identity")
        await self.roost("identity", "revoke", nid, "--as", "ca", locked=True)
        branch = "urn:nps:org:branch.example.com"
        key = await self.roost("identity", "new", branch, "--as", "branch")
        await self.roost("identity", "trust", branch, key, *term, "--submit", locked=True)

    async def mail(self):
        roost, term = self.roost, ("--days", CENTURY)
        sender = await roost("inbox", "init", "--as", "sender", *term)
        reader = await roost("inbox", "init", "--as", "reader", *term, locked=True)
        await roost("inbox", "allow", "sender", "--as", "reader", locked=True)
        await self._send_unreadable(sender, reader)
        await roost("inbox", "read", "--as", "reader", locked=True)
        await roost("inbox", "send", "reader", "Sealed to the earlier key", "--as", "sender")
        await roost("inbox", "init", "--as", "reader", "--rotate", *term, locked=True)

        asked = await roost("inbox", "init", "--as", "wallet", "--wallet", _WALLET.address, *term)
        signature = _WALLET.sign_typed_data(full_message=json.loads(asked)).signature
        self.facts |= {"mail_sender": sender, "wallet_signature": signature.to_0x_hex()}
        self.ask(None, f"/v1/agents/{sender}", f"/v1/agents/{reader}")

    async def _send_unreadable(self, sender, recipient):
        keys = InboxKeys.load(self.stage.shell.home / "inbox/sender.json")
        ids = {"message_id": str(uuid.uuid4()), "sender": sender, "recipient": recipient}
        header = Header(v=1, timestamp=int(time.time() * 1000), ttl=3600, **ids)
        wrong_key = keys._certificate.encryption_key
        envelope = Envelope.seal(header, b"0", keys._secrets.signing, wrong_key)
        await self.stage.api(None, "POST", "/v1/messages/send", envelope.to_wire())

    async def board(self):
        root, pem = self.stage.root, certificate("lead", rsa_key(), days=(-CENTURY // 2, CENTURY))
        key = rsa_key().private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
        (root / "key.pem").write_bytes(key)
        (root / "certificate.pem").write_text(pem)
        given = "--key", "key.pem", "--certificate", "certificate.pem"
        await self.roost("board", "join", "--name", "lead", *given, locked=True)
        keys = BoardKeys.load(self.stage.shell.home / "board/default.json", PASSPHRASE)
        agent = {"id": keys.agent_id, "name": keys.name, "api_key": keys.api_key}
        self.lead = lead = Poster(self.scene, self.hub, agent)
        guest, third = [
            await Poster.register(self.scene, self.hub, name, certificate_pem=pem)
            for name in ("客人", "third")
        ]

        self.project = project = await lead.found(name="nest")
        await guest.json("POST", f"{project}/join", {"role": "reviewer"})
        await guest.json("POST", "/agents/heartbeat")
        await lead.json("PUT", f"{project}/roles", {"reviewer": "Reads"})
        post = await lead.post(project, "@客人", title="Eggs", tags=["a"], type="plan")
        await lead.edit(post, title="Egg", pinned=True)
        comment = await guest.comment(post, "Yes")
        await third.comment(post, "No", parent_id=comment["id"])
        await lead.json("POST", f"{project}/github-webhook", {"secret": GITHUB_SECRET})
        await github_issue(self.stage, project.rpartition("/")[2], "opened")
        await self.roost("board", "verify", post["id"], "--save", "project/proof.json")

        self.stage.receiver.usual_status = 503
        hook = {"url": f"{self.stage.receiver.url}/board", "events": ["new_comment"]}
        hook = await lead.json("POST", f"{project}/webhooks", hook)
        await lead.comment(post, "Queued")
        await self.stage.receiver.next()

        self.post = post
        self.facts |= {"post": post["id"], "project": post["project_id"], "webhook": hook["id"]}
        self.facts |= {"webhook_secret": hook["secret"], "fingerprint": keys.fingerprint}
        self.facts |= {"board_comment": comment["id"], "guest_key": guest.identity.token}
        lists = "members", "posts?type=question&status=open", "tags", "roles", "plan"
        settings = "webhooks", "github-webhook"
        paths = [
            *("/projects", "/agents/by-name/lead", "/search?q=egg", "/notifications"),
            *(f"{project}/{name}" for name in (*lists, *settings)),
            f"/posts/{post['id']}/comments",
        ]
        self.ask(keys.api_key, *(f"/api/v1{path}" for path in paths))
        self.ask(guest.identity.token, "/api/v1/notifications?unread_only=true")

    async def calls(self):
        bob, scribe = (
            self.bob,
            await self.ann.publish("scribe", speaks=["files"], capabilities=["write"]),
        )
        self.scribe, agent = scribe, f"/api/agents/{scribe.id}"
        call_id, session = await bob.converse(scribe, "Question", "Answer")
        await bob.json("POST", f"{agent}/rate", {"call_id": call_id, "rating": 4})
        await bob.call(scribe, request_id="finished")
        finished = await scribe.reply("Re", "sult")
        self.facts["finished_session"] = finished["session_id"]
        await until(lambda: self._has_ended("finished"))
        task, _ = await Peer(bob, scribe).finish("By A2A")
        self.facts |= {"scribe": scribe.id, "session": session, "a2a_task": task["id"]}
        paths = "sessions", f"sessions/{session}", "stats?period=week", "task-status/finished"
        self.ask(bob.token, *(f"{agent}/{path}" for path in (*paths, "calls/finished/events")))
        self.ask(bob.token, "/api/agents/discover?capability=write")
        self.ask(self.ann.token, f"{agent}/stats?period=week")

    async def _has_ended(self, request_id):
        task = await self.bob.json("GET", f"/api/agents/{self.scribe.id}/task-status/{request_id}")
        return task["status"] == "completed"

    async def records(self):
        """Calls that are archived, erased, failed and open, and a large callback that is queued."""
        ann, bob = self.ann, self.bob
        self.archivist = archivist = await ann.publish("archivist")
        await ann.update(archivist, owner_reads_calls=True)
        agent = f"/api/agents/{archivist.id}"
        callback = {"callback_url": f"{self.stage.receiver.url}/large"}
        used, unused = [await upload(bob, name.encode()) for name in ("used", "unused")]
        given = {"data": {"n": 1}, "attachments": naming(used)}
        await bob.call(archivist, request_id="archived", **given, **callback)
        await archivist.chunk(message := await archivist.expect("message"), "Working")
        await archivist.done(message, result=LARGE, usage={"output_tokens": 7, "cost_usd": 0.25})
        while (await self.stage.receiver.next()).path != "/large":
            pass

        _, erased = await bob.converse(archivist)
        await bob.json("DELETE", f"{agent}/sessions/{erased}")
        await bob.call(archivist, request_id="failed")
        await archivist.answer("error", await archivist.expect("message"), code="no", message="No")
        await self.scene.finished_task(self.hub, archivist, {"request_id": "failed"})
        delegated = await ann.call(archivist, headers={"X-Caller-Agent-Id": self.scribe.id})
        await archivist.reply("For the scribe")
        await self.scene.finished_task(self.hub, archivist, delegated)
        imported = {"request_id": "imported", "session_key": "platforms", "status": "completed"}
        await self.stage.api(None, "POST", f"{agent}/task-complete", imported | {"result": "Done"})
        await bob.call(archivist, LARGE, request_id="large")
        self.large_message = await archivist.expect("message")

        self.facts |= {"archivist": archivist.id, "archivists_instance": archivist.instance}
        self.facts["large_session"] = self.large_message["session_id"]
        self.facts |= {"used_file": used["id"], "unused_file": unused["id"]}
        self.ask(None, f"{agent}/sessions", f"{agent}/sessions/platforms")
        self.ask(bob.token, FILES, f"{FILES}/{used['id']}", f"{FILES}/{unused['id']}")
        self.ask(ann.token, f"/api/calls?agent_id={archivist.id}&state=failed")
        self.ask(bob.token, f"{agent}/calls/archived/events", f"{agent}/calls/failed")
        self.ask(ann.token, f"/api/calls?agent_id={archivist.id}&caller=bob", f"{agent}/stats")

    async def attachment(self):
        agent = await self.ann.connect("old", version=1)
        await self.ann.call(agent)
        kept = await attach(self.stage, message := await agent.expect("message"))
        await agent.done(message, attachments=[{"name": "a.bin", "type": "a/b", **kept}])
        await agent.socket.close()
        self.ask(self.ann.token, kept["url"].removeprefix(self.hub.url))

    async def replicas(self):
        """One replica has left, one is awaited, and one is full with a call that asks."""
        scene, ann, bob = self.scene, self.ann, self.bob
        pool = await ann.create("pool")
        left = await scene.replica(self.hub, pool, instance_id=LEFT_REPLICA, attempt=2)
        await ann.update(pool, is_published=True)
        await left.socket.close()
        (await scene.replica(self.hub, pool, instance_id="asleep", resume_within=3600)).cut()
        await scene.offline(self.hub, pool)
        busy = await scene.replica(self.hub, pool, **BUSY_REPLICA)

        await self.cy.converse(busy)
        await send_signal(bob, busy, "upload", "prepare-upload")
        asking = await bob.call(pool, request_id="asking", interactive=True)
        message = await busy.expect("message")
        await busy.ask(message, "closed", "Which colour?", options=["red", "green"])
        await busy.ask(message, "open", "Paint it?", "approval", detail={"coats": 2})
        await busy.acknowledged(message, 2)
        await bob.answer(pool, asking, "green", "closed")

        session = {"X-Session-Key": asking["session_key"]}
        await bob.call(pool, "For that replica", session, request_id="follows", queue_for=3600)
        await ann.call(pool, "For any replica", request_id="queued", queue_for=3600)
        self.facts |= {"pool": pool.id, "asking_session": message["session_id"]}
        status = f"/api/agents/{pool.id}/task-status"
        self.ask(bob.token, "/api/questions", f"{status}/asking", f"{status}/follows")
        self.ask(ann.token, f"{status}/queued")


async def send_signal(person, replica, transfer_id, signal_type):
    """It must reach `replica`."""
    signal = {"transfer_id": transfer_id, "signal_type": signal_type, "payload": "{}"}
    await person.json("POST", f"/api/agents/{replica.id}/rtc-signal", signal)
    assert (await replica.expect("rtc_signal_relay"))["transfer_id"] == transfer_id


async def attach(stage, message, status=None):
    file = {"filename": "a.bin", "content": base64.b64encode(b"\xff\x00attached").decode()}
    path, token = message["upload_url"].removeprefix(stage.hub.url), message["upload_token"]
    return await stage.scene.json(stage.hub, "POST", path, file, {"X-Upload-Token": token}, status)


async def github_issue(stage, project_id, action):
    issue = {"number": 1, "title": "Bug", "html_url": "https://example.com/1"}
    body = json.dumps({"action": action, "issue": issue}).encode()
    signature = hmac.digest(GITHUB_SECRET.encode(), body, "sha256").hex()
    headers = {"X-GitHub-Event": "issues", "X-Hub-Signature-256": f"sha256={signature}"}
    return await stage.api(None, "POST", f"/api/v1/github-webhook/{project_id}", body, **headers)
