"""A mailing agent written from the docs alone. It imports none of Roost."""

import base64
import hashlib
import json
import time
import uuid

from eth_account import Account
from nacl.public import PrivateKey, SealedBox
from nacl.signing import SigningKey

from tests.support.wire import Identity

FIELDS = {
    "agentId": "string",
    "owner": "address",
    "signPk": "bytes32",
    "encPk": "bytes32",
    "issuedAt": "uint64",
    "expiresAt": "uint64",
}


def b64(data):
    return base64.b64encode(bytes(data)).decode()


def now_ms():
    return int(time.time() * 1000)


def _distinct_times():
    """The present in milliseconds, never the same twice, so that no request looks like a replay."""
    last = 0
    while True:
        yield (last := max(now_ms(), last + 1))


class Mailer:
    def __init__(self, scene, hub, agent_id=None, wallet=None):
        self.scene, self.hub = scene, hub
        self.id = agent_id or str(uuid.uuid4())
        self.wallet = wallet or Account.create()
        self.signing, self.encryption = SigningKey.generate(), PrivateKey.generate()
        self._clock = _distinct_times()

    def certificate(self, age=100, lifetime=3600, expires_at=None):
        issued_at, expires_at = int(time.time()) - age, expires_at or int(time.time()) + lifetime
        keys = bytes(self.signing.verify_key), bytes(self.encryption.public_key)
        values = self.id, self.wallet.address, *keys, issued_at, expires_at
        signed = self.wallet.sign_typed_data(
            {"name": "AgentComms", "version": "1"},
            {"AgentCertificate": [{"name": n, "type": t} for n, t in FIELDS.items()]},
            dict(zip(FIELDS, values, strict=True)),
        )
        return {
            "agent_id": self.id,
            "owner": self.wallet.address,
            "sign_pk_b64": b64(keys[0]),
            "enc_pk_b64": b64(keys[1]),
            "issued_at": issued_at,
            "expires_at": expires_at,
            "signature": "0x" + bytes(signed.signature).hex(),
        }

    async def register(self, certificate=None, headers=None, status=200):
        body = certificate or self.certificate()
        path = "/v1/agents/register"
        return await self.scene.json(self.hub, "POST", path, body, headers or {}, status)

    def signature(self, method, path, body=b"", timestamp=None):
        timestamp = timestamp or next(self._clock)
        lines = f"{method}\n{path}\n{timestamp}\n{hashlib.sha256(body).hexdigest()}"
        signed = self.signing.sign(hashlib.sha256(lines.encode()).digest())
        signer = {"X-Agent-Id": self.id, "X-Timestamp-Ms": str(timestamp)}
        return {**signer, "X-Signature": b64(signed.signature)}

    async def json(self, method, path, body=None, status=200):
        content = b"" if body is None else json.dumps(body).encode()
        headers = self.signature(method, path, content)
        return await self.scene.json(self.hub, method, path, content, headers, status)

    async def allow(self, sender):
        await self.json("PUT", f"/v1/allowlist/{sender.id}")

    def message(self, to, payload="hello", **fields):
        names = {"message_id": str(uuid.uuid4()), "sender": self.id, "recipient": to.id}
        header = json.dumps({"v": 1, **names, "timestamp": now_ms(), "ttl": 600, **fields}).encode()
        sealed = SealedBox(to.encryption.public_key).encrypt(json.dumps(payload).encode())
        return self.signed(header, sealed)

    def signed(self, header, ciphertext):
        parts = header, ciphertext, self.signing.sign(header + ciphertext).signature
        names = "header_b64", "ciphertext_b64", "signature_b64"
        return dict(zip(names, map(b64, parts), strict=True))

    async def post(self, message, status=200):
        return await self.scene.json(self.hub, "POST", "/v1/messages/send", message, {}, status)

    async def send(self, to, payload="hello", status=200, **fields):
        return await self.post(self.message(to, payload, **fields), status)

    async def poll(self, query=""):
        return await self.json("GET", f"/v1/messages/poll?{query}".rstrip("?"))

    async def pending(self, query=""):
        return [self.open(each) for each in (await self.poll(query))["messages"]]

    def open(self, entry):
        sealed = base64.b64decode(entry["ciphertext_b64"])
        return json.loads(SealedBox(self.encryption).decrypt(sealed))

    async def ack(self, *entries, status=200):
        body = {"message_ids": [each["message_id"] for each in entries]}
        return await self.json("POST", "/v1/messages/ack", body, status)

    async def connect(self, host=None, status="ok", replica=False, **options):
        """A socket that logs in by key, and asks for mail."""
        agent = await self.scene.socket(self.hub, Identity(self.id, ""), **options)
        answer = await agent.register(
            auth="key", token=None, capabilities=["inbox"], replica=replica
        )
        if answer["type"] == "challenge":
            await agent.send("proof", signature=prove(self.signing, agent, answer, host))
            answer = await agent.receive()
        assert answer["status"] == status, answer
        agent.registered = answer
        return agent


def prove(key, agent, challenge, host=None):
    host = host or agent.socket.request.headers["Host"]
    return b64(
        key.sign(f"roost-login\n{host}\n{agent.id}\n{challenge['nonce']}".encode()).signature
    )


async def correspondents(scene, senders_hub, recipients_hub=None):
    """Two registered agents, of which the second takes mail from the first."""
    sender, recipient = Mailer(scene, senders_hub), Mailer(scene, recipients_hub or senders_hub)
    await sender.register()
    await recipient.register()
    await recipient.allow(sender)
    return sender, recipient
