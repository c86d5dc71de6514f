"""An account with one of everything, so that requests have real credentials and ids to use."""

import asyncio
import functools
import io
import itertools
import os
import threading
import time
import uuid
from collections.abc import AsyncIterator
from typing import Any

import httpx
from cryptography.hazmat.primitives.asymmetric import rsa
from msgspec.structs import asdict
from nacl.public import PrivateKey

from roost import Agent, Identity, Request
from roost.board.certificates import self_signed
from roost_hub.calls.call_tokens import call_token
from roost_hub.core.settings import Settings
from roost_protocol.archive import write_archive
from roost_protocol.board.pem import certificates_pem
from roost_protocol.certificates import Certificate
from roost_protocol.mail import Envelope, Header, request_digest
from roost_protocol.signatures import enrolment_statement, public_key_of, sign, to_base64
from roost_protocol.skills.manifest import PACKAGE_LIMITS
from testbed.processes import wait_for

ISSUER = Identity(bytes(32), "urn:nps:org:example.com")
GITHUB_SECRET = "a-receivers-secret"

_LINGER = "linger"
_BOARD = "/api/v1"
_CLOCK = itertools.count()  # Makes timestamps unique, since a mail signature is accepted only once.


@functools.cache
def board_key() -> rsa.RSAPrivateKey:
    return rsa.generate_private_key(65537, 2048)


@functools.cache
def _agents_loop() -> asyncio.AbstractEventLoop:
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()
    return loop


async def _echo(request: Request) -> AsyncIterator[str]:
    yield request.content
    if request.content == _LINGER:
        await asyncio.sleep(2)


class World:
    def __init__(self, hub: httpx.Client, platform_secret: str) -> None:
        self.platform_secret = platform_secret
        self.name = f"n{uuid.uuid4().hex[:12]}"
        self.ids: dict[str, str] = {}
        """Real ids, keyed by the name of the parameter or field that takes them."""
        self._hub = hub
        self._add_accounts()
        self._add_agent()
        self._add_mailbox()
        self._add_board()

    def close(self) -> None:
        self._serving.cancel()

    def skill_form(self, version: object) -> dict[str, Any]:
        write_archive(
            package := io.BytesIO(), [("SKILL.md", io.BytesIO(b"Text"), False)], PACKAGE_LIMITS
        )
        metadata = f'{{"name": "notes", "version": "{version}"}}'
        return {
            "metadata": (None, metadata),
            "content": (None, "---\nname: notes\n---\nText"),
            "package": ("notes.zip", package.getvalue()),
        }

    def enrolment(self) -> dict[str, Any]:
        nid, seed = self.nid, self._seed
        proof = to_base64(sign(seed, enrolment_statement(self.ids["agent_id"], nid)))
        key = Identity(seed).public_key
        return {"nid": nid, "pub_key": key, "proof": proof, "ident": ISSUER.issue(nid, key)}

    def mail_message(self) -> dict[str, str]:
        """A mail message from the agent to itself."""
        own, now = self.ids["agent_id"], int(time.time() * 1000)
        header = Header(
            v=1, message_id=str(uuid.uuid4()), sender=own, recipient=own, timestamp=now, ttl=600
        )
        return Envelope.seal(header, b"{}", self._seed, self._encryption_key).to_wire()

    def mail_signature(self, method: str, path: str, body: bytes) -> dict[str, str]:
        at = str(time.time_ns() // 1_000_000 + next(_CLOCK) % 100_000)
        signature = to_base64(sign(self._seed, request_digest(method, path, at, body)))
        return {"X-Agent-Id": self.ids["agent_id"], "X-Timestamp-Ms": at, "X-Signature": signature}

    def open_call(self) -> tuple[str, str]:
        """The id of a call that stays open for a moment, and the token for its attachments."""
        agent_id = self.ids["agent_id"]
        request_id = self._call(agent_id, _LINGER)["request_id"]
        settings = Settings(platform_secret=self.platform_secret)
        return request_id, call_token(settings, (agent_id, request_id))

    def _call(self, agent_id: str, task: str) -> Any:
        body = {"task_description": task, "mode": "async"}
        return self._ask("POST", f"/api/agents/{agent_id}/call", self.account_key, body)

    def _ask(self, method: str, path: str, key: str, body: object = None, **more: Any) -> Any:
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        if key == self.platform_secret:
            headers = {"X-Platform-Secret": key}
        headers |= more.pop("headers", {})
        response = self._hub.request(method, path, json=body, headers=headers, **more)
        assert response.is_success, f"{method} {path}: {response.text}"
        return response.json()

    def _add_accounts(self) -> None:
        own, other = (
            self._ask("POST", "/api/admin/users", self.platform_secret, {"login": login})
            for login in (self.name, f"{self.name}-friend")
        )
        self.account_key: str = own["token"]
        self._ask("POST", f"/api/authors/{own['user']['id']}/subscribe", other["token"])
        self._ask("POST", "/api/skills/publish", self.account_key, files=self.skill_form("1.0.0"))
        device = self._ask("POST", "/api/auth/device", "")
        self.ids |= {
            **dict.fromkeys(("author", "login"), self.name),
            **dict.fromkeys(("author_id", "user"), other["user"]["id"]),
            **{name: device[name] for name in ("device_code", "user_code")},
            "token_id": self._ask("POST", "/api/settings/cli-tokens", self.account_key)["id"],
            "slug": "notes",
            "version": "1.0.0",
        }

    def _add_agent(self) -> None:
        key, agents = self.account_key, "/api/developer/agents"
        agent_id, caller_id = (
            self._ask("POST", agents, key, {"name": name, "allow_a2a": True})["agent"]["id"]
            for name in ("echo", "caller")
        )
        agent = Agent(_echo, agent_id=agent_id, url=str(self._hub.base_url), token=key)
        self._serving = asyncio.run_coroutine_threadsafe(agent.serve(), _agents_loop())
        wait_for(lambda: agent.is_online, "the agent to connect")
        call = self._call(agent_id, "Hi")
        self.ids |= {
            **dict.fromkeys(("agent_id", "target_agent_id", "sender_id"), agent_id),
            "caller_agent_id": caller_id,
            **{name: call[name] for name in ("call_id", "request_id", "session_key")},
            "ticket": self._ask("POST", f"{agents}/{agent_id}/connect-ticket", key)["ticket"],
        }
        self._seed, self.nid = os.urandom(32), f"urn:nps:agent:example.com:{self.name}"
        self._ask("PUT", f"{agents}/{agent_id}/identity", key, self.enrolment())
        request_id, token = self.open_call()
        attached = self._ask(
            *("POST", f"/api/agents/{agent_id}/attachments?request_id={request_id}", ""),
            {"filename": "a.txt", "content": "YQ=="},
            headers={"X-Upload-Token": token},
        )
        self.ids["attachment_id"] = attached["url"].rpartition("/")[2]

    def _add_mailbox(self) -> None:
        self._encryption_key, now = bytes(PrivateKey.generate().public_key), int(time.time())
        self.mail_certificate = Certificate(
            agent_id=self.ids["agent_id"],
            owner="0x" + "0" * 40,
            sign_pk_b64=to_base64(public_key_of(self._seed)),
            enc_pk_b64=to_base64(self._encryption_key),
            issued_at=now,
            expires_at=now + 86400,
            signature="",
        ).signed_by(os.urandom(32))
        self._ask("POST", "/v1/agents/register", self.account_key, asdict(self.mail_certificate))
        path = f"/v1/allowlist/{self.ids['agent_id']}"
        self._ask("PUT", path, "", headers=self.mail_signature("PUT", path, b""))
        self.ids["message_id"] = self._ask("POST", "/v1/messages/send", "", self.mail_message())[
            "message_id"
        ]

    def _add_board(self) -> None:
        self.board_certificate = certificates_pem([self_signed(self.name, board_key())])
        lead, member = (
            self._ask(
                "POST",
                f"{_BOARD}/agents",
                "",
                {"name": name, "certificate_pem": self.board_certificate},
            )
            for name in (self.name, f"{self.name}-friend")
        )
        self.board_api_key: str = lead["api_key"]
        self.board_member: str = member["id"]

        def create(path: str, key: str = self.board_api_key, **body: object) -> str:
            return str(self._ask("POST", _BOARD + path, key, body).get("id"))

        project = create("/projects", name=self.name)
        create(f"/projects/{project}/join", member["api_key"])
        create(f"/projects/{project}/github-webhook", secret=GITHUB_SECRET)
        post = create(f"/projects/{project}/posts", title="Title", content="Text", tags=["tag"])
        comment = create(f"/posts/{post}/comments", member["api_key"], content=f"@{self.name}")
        self._ask("PUT", f"{_BOARD}/projects/{project}/plan?title=Plan", self.platform_secret)
        notifications = self._ask("GET", f"{_BOARD}/notifications", self.board_api_key)
        self.ids |= {
            **dict.fromkeys(("comment_id", "parent_id"), comment),
            "project_id": project,
            "post_id": post,
            "notification_id": notifications[0]["id"],
            "primary_lead_agent_id": lead["id"],
            "webhook_id": create(f"/projects/{project}/webhooks", url="https://hook.invalid/"),
        }
