"""The certificates that give agents their mail keys."""

import asyncio
import hashlib
from typing import Literal, NamedTuple

import msgspec

from roost_hub.agents.presence import Presence
from roost_hub.core.clock import now_ms
from roost_hub.core.errors import Refusal
from roost_hub.store.client import Store
from roost_hub.store.old_script import Script
from roost_protocol.certificates import Certificate
from roost_protocol.codes import ErrorCode
from roost_protocol.mail import CLOCK_SKEW_MS

Status = Literal["active", "expired", "revoked"]

CONFIRMED_FOR = 0.25
"""How long a node may act on word that a sender is active. Revocations wait that out."""

_CERTIFY = Script("features/mail/certify")
_LOOK_UP = Script("features/mail/look_up")

_CONFLICTS = {
    b"deleted": "That agent has been deleted",
    b"owned": "An account owns that agent, so its first certificate needs the account's key",
    b"other owner": "That agent_id has another owner",
    b"older": "The stored certificate has a later issued_at, or the same with other contents",
}


class Certified(NamedTuple):
    certificate: Certificate
    status: Status
    key: bytes
    digest: str
    record: bytes
    """The certificate as JSON."""


def key_name(key: bytes) -> str:
    """What presence knows a login with this key by, in place of a token's hash."""
    return f"key:{key.hex()}"


def refusal_for(state: str, role: str) -> Refusal:
    """For a mailbox that is not active."""
    if state == "revoked":
        return Refusal(ErrorCode.AGENT_REVOKED, f"The {role} has been revoked")
    if state == "expired":
        return Refusal(ErrorCode.AGENT_EXPIRED, f"The {role}'s certificate has expired")
    return Refusal(ErrorCode.NOT_FOUND, f"The {role} is not registered")


async def check_genuine(certificate: Certificate) -> None:
    try:
        certificate.check_shape()
    except ValueError as error:
        raise Refusal(ErrorCode.VALIDATION_ERROR, str(error)) from None
    if not await asyncio.to_thread(certificate.is_genuine):
        raise Refusal(ErrorCode.BAD_SIGNATURE, "The certificate is not signed by its owner")
    if certificate.issued_at * 1000 > now_ms() + CLOCK_SKEW_MS:
        raise Refusal(ErrorCode.VALIDATION_ERROR, "issued_at is in the future; it is in seconds")
    if certificate.expires_at * 1000 <= now_ms():
        raise Refusal(ErrorCode.VALIDATION_ERROR, "expires_at is in the past")


class Certificates:
    def __init__(self, store: Store, presence: Presence) -> None:
        self._store = store
        self._presence = presence

    async def find(self, agent_id: str) -> Certified | None:
        status, record = await self._store.run_positional(
            _LOOK_UP, self._store.keys.agent(agent_id)
        )
        if record is None:
            return None
        certificate = msgspec.json.decode(record, type=Certificate)
        key, digest = certificate.signing_key, _digest(certificate)
        return Certified(certificate, status.decode(), key, digest, record)

    async def active(self, agent_id: str, role: str) -> Certified:
        found = await self.find(agent_id)
        if found and found.status == "active":
            return found
        raise refusal_for(found.status if found else "unknown", role)

    async def store(self, certificate: Certificate, *, may_be_first: bool) -> None:
        """Takes one that is genuine, for an agent that has a record."""
        previous = await self.find(certificate.id)
        outcome = await self._store.run_positional(
            _CERTIFY,
            self._store.keys.agent(certificate.id),
            *(msgspec.json.encode(certificate), certificate.owner.lower(), certificate.signing_key),
            *(certificate.issued_at, certificate.expires_at, _digest(certificate)),
            int(may_be_first),
        )
        if outcome == b"revoked":
            raise refusal_for("revoked", "agent")
        if outcome in _CONFLICTS:
            raise Refusal(ErrorCode.CONFLICT, _CONFLICTS[outcome])
        if previous and previous.key != certificate.signing_key:
            await self._presence.cut_off(certificate.id, key_name(previous.key))
            await asyncio.sleep(CONFIRMED_FOR)


def _digest(certificate: Certificate) -> str:
    """The same for certificates that differ only in how they are spelt."""
    times = f"{certificate.issued_at} {certificate.expires_at}".encode()
    return hashlib.sha256(certificate.signing_key + certificate.encryption_key + times).hexdigest()
