"""Logging in by key: an agent's mail key, or the key of its NID."""

import contextlib
import functools
from typing import NamedTuple
from urllib.parse import urlsplit

import msgspec

from roost_hub.accounts.principal import ProvenKey
from roost_hub.agents.presence import Presence
from roost_hub.core.errors import Refusal
from roost_hub.core.hosts import HostGuard
from roost_hub.features.identity.certificate_store import CertificateStore
from roost_hub.features.identity.enrolments import Enrolment, Enrolments
from roost_hub.features.mail.certificates import Certificates, key_name
from roost_protocol.codes import ErrorCode
from roost_protocol.frames import login_challenge
from roost_protocol.nip import frames, signing
from roost_protocol.nip.errors import Fault, NipError
from roost_protocol.signatures import verifies

PresentedIdent = frames.Ident | frames.Alpha2Ident


class SocketAddress(NamedTuple):
    agent_id: str
    host: str
    """The handshake's Host header."""
    port: int
    """The port that the socket came in on."""


class KeyServices(NamedTuple):
    guard: HostGuard
    presence: Presence
    enrolments: Enrolments
    certificate_store: CertificateStore
    mail_certificates: Certificates


class KeyLogin:
    """Its methods raise a NipError or a Refusal that says why not."""

    def __init__(
        self, services: KeyServices, address: SocketAddress, presented: PresentedIdent | None
    ) -> None:
        self._services = services
        self._address = address
        self._agent_id = address.agent_id
        self._presented = presented
        self._ident = presented if isinstance(presented, frames.Ident) else None

    async def check_opening(self) -> None:
        if not self._services.guard.is_own_address(self._address.host, self._address.port):
            host = self._address.host[:100]
            raise _refusal(f"{host} is not this hub's address; add it to ROOST_ALLOWED_HOSTS")
        if self._presented:
            await self._rights_of(await self._enrolment_for(self._presented))

    async def check_proof(self, nonce: str, proof: str) -> ProvenKey:
        host, signature = self._address.host, signing.parse_signature(proof)
        hosts = {host, host.lower(), urlsplit(f"//{host}").hostname or host}

        def is_proved(key: bytes) -> bool:
            challenges = (login_challenge(each, self._agent_id, nonce) for each in hosts)
            return any(verifies(key, signature, each) for each in challenges)

        services, agent_id = self._services, self._agent_id
        enrolment = await (
            self._enrolment_for(self._presented)
            if self._presented
            else services.enrolments.find(agent_id)
        )
        if enrolment and is_proved(enrolment.key):
            return await self._as_identity(enrolment)
        certified = None if self._presented else await services.mail_certificates.find(agent_id)
        if certified and is_proved(certified.key):
            await services.mail_certificates.active(agent_id, "agent")
            recheck = functools.partial(self._is_mail_key, certified.key)
            return ProvenKey(agent_id, key_name(certified.key), None, recheck)
        raise _refusal(f"the proof is not this agent's signature for the host {host[:100]}")

    async def _enrolment_for(self, presented: PresentedIdent) -> Enrolment:
        enrolment, key = (
            await self._services.enrolments.find(self._agent_id),
            signing.parse_key(presented.pub_key),
        )
        if not enrolment or (enrolment.nid, enrolment.key) != (presented.nid, key):
            raise NipError(
                Fault.UNTRUSTED_ISSUER, "That NID and key are not enrolled for this agent"
            )
        # The enrolment vouches for an alpha.2 Ident; its signature only shows that it is whole.
        if presented.alpha2 and not any(
            map(presented.is_signed_by, (key, *self._services.certificate_store.issuers.values()))
        ):
            raise NipError(
                Fault.SIGNATURE_INVALID, "It is signed neither by its key nor by an issuer"
            )
        return enrolment

    async def _rights_of(self, enrolment: Enrolment) -> tuple[frozenset[str], frames.Ident | None]:
        if await self._services.presence.is_revoked(self._agent_id):
            raise NipError(Fault.REVOKED, "The agent has been revoked")
        return await self._services.enrolments.rights(self._agent_id, enrolment, self._ident)

    async def _as_identity(self, enrolment: Enrolment) -> ProvenKey:
        capabilities, ident = await self._rights_of(enrolment)
        if self._ident and enrolment.issuer:
            verifier = await self._services.certificate_store.verifier_for([enrolment.nid])
            await self._services.certificate_store.file(self._ident, verifier)
        elif self._ident:  # From now on that issuer can revoke it.
            enrolment = msgspec.structs.replace(enrolment, issuer=self._ident.issued_by)
            await self._services.enrolments.save(self._agent_id, enrolment, self._ident)
        self._ident = ident
        recheck = functools.partial(self._still_has, enrolment.key, capabilities)
        name = enrolment.login_name(ident.serial if ident else None)
        return ProvenKey(self._agent_id, name, capabilities, recheck)

    async def _still_has(self, key: bytes, capabilities: frozenset[str]) -> bool:
        enrolment = await self._services.enrolments.find(self._agent_id)
        if enrolment and enrolment.key == key:
            with contextlib.suppress(NipError):
                return (await self._rights_of(enrolment))[0] >= capabilities
        return False

    async def _is_mail_key(self, key: bytes) -> bool:
        found = await self._services.mail_certificates.find(self._agent_id)
        return found is not None and (found.key, found.status) == (key, "active")


def _refusal(cause: str) -> Refusal:
    return Refusal(ErrorCode.AUTH_FAILED, cause)
