"""An agent that logs in with a NIP identity, and the frames that it speaks."""

import json
import struct
import uuid

import msgpack
from nacl.signing import SigningKey

from roost import Identity
from tests.support.issuers import ROOT
from tests.support.mailers import prove
from tests.support.people import Person


def framed(fields, frame_type=0x20, binary=False):
    payload = msgpack.packb(fields) if binary else json.dumps(fields).encode()
    return struct.pack(">BBH", frame_type, 4 + binary, len(payload)) + payload


def unframed(data):
    if isinstance(data, bytes) and data[0] == 0xFE:
        return msgpack.unpackb(data[4:]) if data[1] & 1 else json.loads(data[4:])
    return json.loads(data) if isinstance(data, str) else msgpack.unpackb(data)


def new_nid(domain="example.com"):
    return f"urn:nps:agent:{domain}:{uuid.uuid4().hex}"


class Holder:
    """An account's agent with a NID."""

    def __init__(self, scene, nodes, nid=None, owner=None):
        self.scene, self.nodes, self.owner = scene, nodes, owner or Person(scene, nodes[0])
        self.key = SigningKey.generate()
        self.identity = Identity(bytes(self.key), nid or new_nid())
        self.nid, self.agent = self.identity.nid, None

    def certified(self, issuer=ROOT, **options):
        return issuer.issue(self.nid, self.identity.public_key, **options)

    def alpha2(self, **metadata):
        key = f"ed25519:{bytes(self.key.verify_key).hex()}"
        fields = {"nid": self.nid, "pub_key": key, "metadata": metadata}
        return {**fields, "signature": self.identity.sign(fields, alpha2=True)}

    async def enrol(self, ident=None):
        self.agent = self.agent or await self.owner.create()
        await self.identity.enrol(
            self.agent.id, ident, url=self.nodes[0].url, token=self.owner.token
        )
        return self

    async def log_in(self, ident, binary=False, proof=None, opening=None):
        """Returns `ok`, or why not."""
        socket = self.socket = await self.scene.socket(self.nodes[1], self.agent, binary=binary)
        await socket.socket.send(opening or framed(ident, binary=binary))
        answer = unframed(await socket.socket.recv())
        if answer.get("type") == "challenge":
            self.proof = proof or prove(self.key, socket, answer)
            await socket.send("proof", signature=self.proof, agent_type="nip")
            answer = unframed(await socket.socket.recv())
        return answer.get("error") or answer["status"]
