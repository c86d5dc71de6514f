"""The certificates that give agents their mail keys."""

import asyncio
import hashlib
from typing import Literal, NamedTuple

import msgspec

from roost_hub.agents.presence import CONFIRMED_FOR, Presence
from roost_hub.agents.slots import agent_slot
from roost_hub.core.clock import now_ms
from roost_hub.core.errors import Refusal
from roost_hub.store.client import Store
from roost_hub.store.script import Script
from roost_protocol.certificates import Certificate
from roost_protocol.codes import ErrorCode
from roost_protocol.mail import CLOCK_SKEW_MS

Status = Literal["active", "expired", "revoked"]


_CONFLICTS = {
    "deleted": "That agent has been deleted",
    "needs_account": (
        "An account owns that agent, so its first certificate needs the account's key"
    ),
    "other_owner": "That agent_id has another owner",
    "outdated": "The stored certificate has a later issued_at, or the same with other contents",
}


class Certified(NamedTuple):
    certificate: Certificate
    status: Status
    key: bytes
    digest: str
    record: bytes
    """The certificate as JSON."""


class _Found(msgspec.Struct):
    status: Status
    record: str


class _ReadCertificate(Script[_Found | None]):
    """Reads an agent's certificate together with its status by the store's clock."""

    file = "read_certificate.lua"


class _Stored(msgspec.Struct):
    outcome: Literal["stored", "revoked", "deleted", "needs_account", "other_owner", "outdated"]


class _StoreCertificate(Script[_Stored]):
    """Replaces an agent's certificate, only if the new one has the same owner and is newer."""

    file = "store_certificate.lua"
    record: bytes
    owner: str
    key: bytes
    issued_at: int
    expires_at: str
    """In decimal, since it may be too large for a Lua number to hold exactly."""
    digest: str
    may_be_first: bool


def key_name(key: bytes) -> str:
    """The name that presence records for a login with this key, in place of a token's hash."""
    return f"key:{key.hex()}"


def refusal_for(state: str, role: str) -> Refusal:
    """The refusal for a mailbox that is not active."""
    if state == "revoked":
        return Refusal(ErrorCode.AGENT_REVOKED, f"The {role} has been revoked")
    if state == "expired":
        return Refusal(ErrorCode.AGENT_EXPIRED, f"The {role}'s certificate has expired")
    return Refusal(ErrorCode.NOT_FOUND, f"The {role} is not registered")


async def check_certificate(certificate: Certificate) -> None:
    try:
        certificate.check_shape()
    except ValueError as error:
        raise Refusal(ErrorCode.VALIDATION_ERROR, str(error)) from None
    if not await asyncio.to_thread(certificate.is_signed_by_owner):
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
        found = await self._store.run(self._store.key(agent_slot(agent_id)), _ReadCertificate())
        if found is None:
            return None
        certificate = msgspec.json.decode(found.record, type=Certificate)
        key, digest = certificate.signing_key, _digest(certificate)
        return Certified(certificate, found.status, key, digest, found.record.encode())

    async def active(self, agent_id: str, role: str) -> Certified:
        found = await self.find(agent_id)
        if found and found.status == "active":
            return found
        raise refusal_for(found.status if found else "unknown", role)

    async def store(self, certificate: Certificate, *, may_be_first: bool) -> None:
        """Store a certificate that has passed `check_certificate`. Its agent must have a record."""
        previous = await self.find(certificate.id)
        script = _StoreCertificate(
            record=msgspec.json.encode(certificate),
            owner=certificate.owner.lower(),
            key=certificate.signing_key,
            issued_at=certificate.issued_at,
            expires_at=str(certificate.expires_at),
            digest=_digest(certificate),
            may_be_first=may_be_first,
        )
        key = self._store.key(agent_slot(certificate.id))
        outcome = (await self._store.run(key, script)).outcome
        if outcome == "revoked":
            raise refusal_for("revoked", "agent")
        if outcome in _CONFLICTS:
            raise Refusal(ErrorCode.CONFLICT, _CONFLICTS[outcome])
        if previous and previous.key != certificate.signing_key:
            await self._presence.cut_off(certificate.id, key_name(previous.key))
            await asyncio.sleep(CONFIRMED_FOR)


def _digest(certificate: Certificate) -> str:
    """A hash of the keys and times, which does not depend on how the certificate encodes them."""
    times = f"{certificate.issued_at} {certificate.expires_at}".encode()
    return hashlib.sha256(certificate.signing_key + certificate.encryption_key + times).hexdigest()
