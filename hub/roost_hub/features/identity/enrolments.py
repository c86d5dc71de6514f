"""The NID and key that an owner has given an agent, and the rights that come with them."""

import contextlib
from datetime import datetime
from typing import NamedTuple
from urllib.parse import urlsplit

import msgspec

from roost_hub.agents.presence import Presence
from roost_hub.agents.slots import agent_slot
from roost_hub.core.errors import Refusal
from roost_hub.core.settings import Settings
from roost_hub.features.identity.certificate_store import CertificateStore
from roost_hub.store.client import Store
from roost_protocol.codes import ErrorCode
from roost_protocol.nip.errors import Fault, NipError
from roost_protocol.nip.frames import Ident, serial_number
from roost_protocol.nip.signing import parse_key
from roost_protocol.nip.verification import Verifier

_LOGIN = "nid:"


class Enrolment(msgspec.Struct, frozen=True, kw_only=True):
    nid: str
    pub_key: str
    issuer: str | None = None
    """If set, rights come from this issuer's certificates instead of the next two fields."""
    capabilities: frozenset[str] = frozenset()
    expires_at: datetime | None = None

    @property
    def key(self) -> bytes:
        return parse_key(self.pub_key)

    @property
    def revoker(self) -> str:
        """The issuer recorded for an unsigned revocation, which applies only to this key."""
        return self.key.hex()

    def is_revoked(self, verifier: Verifier) -> bool:
        """Whether the whole identity is revoked, as opposed to one of its certificates."""
        whole = {self.revoker, self.issuer or self.revoker, *verifier.issuers_of_domain(self.nid)}
        if any(verifier.is_revoked(self.nid, each) for each in whole):
            return True
        return self.issuer is None and verifier.is_key_revoked_by_issuer(self.nid, self.key)

    def valid_certificates(self, verifier: Verifier) -> list[Ident]:
        idents = verifier.records[self.nid].idents
        return [
            each for each in idents if each.issued_by == self.issuer and verifier.is_in_force(each)
        ]

    def login_name(self, serial: str | None = None) -> str:
        """The name that presence records for this login, in place of a token's hash."""
        return f"{_LOGIN}{self.key.hex()}:{serial_number(serial) if serial else ''}"


class Rights(NamedTuple):
    capabilities: frozenset[str]
    certificate: Ident | None


class Enrolments:
    def __init__(
        self,
        store: Store,
        certificate_store: CertificateStore,
        presence: Presence,
        settings: Settings,
    ) -> None:
        self._store = store
        self._certificate_store = certificate_store
        self._presence = presence
        self._required = settings.nip_login_capabilities
        host = urlsplit(settings.public_url).hostname or "localhost"
        self._node = settings.nip_node.rstrip("/") or f"nwp://{host}"

    async def find(self, agent_id: str) -> Enrolment | None:
        stored = await self._store.command("GET", self._key(agent_id))
        enrolment = msgspec.json.decode(stored, type=Enrolment) if stored else None
        is_held = enrolment and await self._certificate_store.holder(enrolment.nid) == agent_id
        return enrolment if is_held else None

    async def holding(self, nid: str) -> tuple[str, Enrolment] | tuple[None, None]:
        agent_id = await self._certificate_store.holder(nid)
        enrolment = await self.find(agent_id) if agent_id else None
        return (agent_id, enrolment) if enrolment and enrolment.nid == nid else (None, None)

    async def enrol(self, agent_id: str, enrolment: Enrolment, ident: Ident | None) -> None:
        """Enrol an agent, taking the NID from another agent only if that one's claim is weaker.

        A claim with an issuer beats one without, and an issuer of the NID's own domain beats both.
        """
        if await self._presence.is_revoked(agent_id):
            raise NipError(Fault.REVOKED, "The agent has been revoked, which nothing lifts")
        await self.rights(agent_id, enrolment, ident)
        last_holder = await self._certificate_store.holder(enrolment.nid)
        rival_id, rival = await self.holding(enrolment.nid)
        own_issuers = (await self._certificate_store.verifier_for(())).issuers_of_domain(
            enrolment.nid
        )

        def weight(claim: Enrolment) -> int:
            return bool(claim.issuer) + (claim.issuer in own_issuers)

        is_taken = rival and rival_id != agent_id and weight(rival) >= weight(enrolment)
        if is_taken or not await self._certificate_store.claim(
            enrolment.nid, last_holder, agent_id
        ):
            raise Refusal(ErrorCode.CONFLICT, f"{enrolment.nid} is enrolled for another agent")
        await self.save(agent_id, enrolment, ident)

    async def save(self, agent_id: str, enrolment: Enrolment, ident: Ident | None) -> None:
        if ident:
            await self._certificate_store.file(
                ident, await self._certificate_store.verifier_for([ident.nid])
            )
        record = msgspec.json.encode(enrolment)
        await self._store.command("SET", self._key(agent_id), record)

    async def remove(self, agent_id: str) -> None:
        await self._store.command("DEL", self._key(agent_id))
        for instance in await self._presence.connected(agent_id):
            if instance.token_hash.startswith(_LOGIN):
                await self._presence.cut_off(agent_id, instance.token_hash)

    async def rights(self, agent_id: str, enrolment: Enrolment, shown: Ident | None) -> Rights:
        """Raises NipError unless the agent may log in, by `shown` or else by stored records."""
        verifier = await self._certificate_store.verifier_for(
            shown.nids() if shown else [enrolment.nid]
        )
        if enrolment.is_revoked(verifier):
            raise NipError(Fault.REVOKED, "The identity has been revoked")
        if enrolment.expires_at and enrolment.expires_at <= verifier.now:
            raise NipError(Fault.EXPIRED, "The enrolment has expired")
        if shown:
            return self._by_certificate(agent_id, enrolment, shown, verifier)
        if enrolment.issuer is None:
            if missing := set(self._required) - enrolment.capabilities:
                raise NipError(Fault.CAPABILITY_MISSING, f"It lacks {', '.join(sorted(missing))}")
            return Rights(enrolment.capabilities, None)

        idents = [each for each in verifier.records[enrolment.nid].idents if _fits(each, enrolment)]
        if not idents:
            raise NipError(Fault.UNTRUSTED_ISSUER, "The hub has no certificate for it")
        newest, *older = sorted(idents, key=lambda each: each.issued_at, reverse=True)
        try:
            return self._by_certificate(agent_id, enrolment, newest, verifier)
        except NipError:
            for ident in older:
                with contextlib.suppress(NipError):
                    return self._by_certificate(agent_id, enrolment, ident, verifier)
            raise

    def _by_certificate(
        self, agent_id: str, enrolment: Enrolment, ident: Ident, verifier: Verifier
    ) -> Rights:
        given = verifier.check_ident(ident, self._required, f"{self._node}/agents/{agent_id}")
        if not _fits(ident, enrolment):
            raise NipError(Fault.UNTRUSTED_ISSUER, "Its NID, key or issuer is not the one enrolled")
        return Rights(given, ident)

    def _key(self, agent_id: str) -> str:
        return self._store.key(agent_slot(agent_id), "enrolment")


def _fits(ident: Ident, enrolment: Enrolment) -> bool:
    is_same = ident.nid == enrolment.nid and parse_key(ident.pub_key) == enrolment.key
    return is_same and enrolment.issuer in (None, ident.issued_by)
