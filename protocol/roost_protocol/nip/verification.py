"""Verifying frames against the trusted issuers and the frames already accepted for each NID.

Trust extends one step, from an issuer that the operator names to the CAs that it trusts. An issuer
has authority only over its own certificates, so each revocation belongs to one issuer.
"""

import contextlib
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from roost_protocol.nip import scope, signing
from roost_protocol.nip.assurance import assurance_of
from roost_protocol.nip.errors import Fault, NipError
from roost_protocol.nip.frames import (
    STANDARD_CAPABILITIES,
    AnyTrust,
    Crl,
    Frame,
    Ident,
    Revoke,
    domain_of,
    serial_number,
)
from roost_protocol.nip.revocation import check_sources

EVERY_SERIAL = "*"


class Revocation(NamedTuple):
    nid: str
    issuer: str
    serial: str = EVERY_SERIAL


@dataclass
class NidRecord:
    """The frames about one NID that have been accepted."""

    idents: list[Ident] = field(default_factory=list)
    trusts: list[AnyTrust] = field(default_factory=list)
    revocations: set[Revocation] = field(default_factory=set)

    def serials(self, issuer: str) -> set[str]:
        given = [each.serial for each in self.idents if each.issued_by == issuer]
        given += [each.serial for each in self.trusts if each.grantor_nid == issuer]
        return set(map(serial_number, given))


class Verifier:
    """Verifies frames as of the time `now`. Each `check_` method raises NipError."""

    def __init__(self, issuers: Mapping[str, bytes], now: datetime) -> None:
        self.records: defaultdict[str, NidRecord] = defaultdict(NidRecord)
        self.issuers = issuers
        self.now = now

    def is_revoked(self, nid: str, issuer: str, serial: str | None = None) -> bool:
        serials = EVERY_SERIAL, serial_number(serial) if serial else EVERY_SERIAL
        return any(Revocation(nid, issuer, s) in self.records[nid].revocations for s in serials)

    def issuers_of_domain(self, nid: str) -> set[str]:
        """Return the trusted issuers of the NID's own domain, whose decisions on it are final."""
        return {each for each in self.issuers if domain_of(each) == domain_of(nid)}

    def is_key_revoked_by_issuer(self, nid: str, key: bytes) -> bool:
        """Whether an issuer with authority has revoked its last valid certificate for this key."""
        idents = [each for each in self.records[nid].idents if _key_in(each) == key]
        for issuer in {each.issued_by for each in idents}:
            own = [each for each in idents if each.issued_by == issuer]
            has_authority = issuer in self.issuers or domain_of(issuer) == domain_of(nid)
            any_revoked = any(self.is_revoked(nid, issuer, each.serial) for each in own)
            if has_authority and any_revoked and not any(map(self.is_in_force, own)):
                return True
        return False

    def check_ident(
        self, ident: Ident, required: Collection[str] = (), node: str | None = None
    ) -> frozenset[str]:
        """Verify an Ident, and return the capabilities that it grants."""
        assurance_of(ident)
        if ident.expires_at <= self.now:
            raise NipError(Fault.EXPIRED, f"It expired at {ident.raw['expires_at']}")
        keys, trusted_for = self._authority(ident.issued_by, required, node)
        if not any(map(ident.is_signed_by, keys)):
            raise NipError(Fault.SIGNATURE_INVALID, f"It is not signed by {ident.issued_by}")
        self._check_lineage(ident)
        check_sources(
            {"ca_store": lambda: self.is_revoked(ident.nid, ident.issued_by, ident.serial)}
        )
        if missing := set(required) - set(ident.capabilities):
            raise NipError(Fault.CAPABILITY_MISSING, f"It lacks {', '.join(sorted(missing))}")
        if node:
            scope.check_scope(ident.scope, node)
        return frozenset(c for c in ident.capabilities if trusted_for is None or c in trusted_for)

    def check_trust(self, trust: AnyTrust) -> None:
        grantor = trust.grantor_nid
        if unknown := set(trust.trust_scope) - STANDARD_CAPABILITIES:
            raise NipError(Fault.TRUST_INVALID, f"{min(unknown)[:80]} is not a standard capability")
        if grantor not in self.issuers:
            raise NipError(Fault.UNTRUSTED_ISSUER, f"{grantor} is not a trusted issuer")
        own = [each for each in self.records[grantor].idents if each.issued_by == grantor]
        if self.is_revoked(grantor, grantor) or (own and not any(map(self.is_in_force, own))):
            raise NipError(Fault.GRANTOR_REVOKED, f"{grantor} has been revoked or has expired")
        if not self._is_authorised(trust, trust.signer_nid, grantor, "nip:trust"):
            raise NipError(Fault.TRUST_INVALID, f"It is not signed by {grantor} or its agent")
        scope.check_trust_patterns(trust.nodes)
        if trust.expires_at <= self.now:
            raise NipError(Fault.TRUST_EXPIRED, f"It expired at {trust.raw['expires_at']}")
        if self.is_revoked(trust.grantee_ca, grantor, trust.serial):
            raise NipError(Fault.REVOKED, f"The trust in {trust.grantee_ca} has been revoked")
        if own and not any(_holds_all_of(each, trust) for each in filter(self.is_in_force, own)):
            raise NipError(Fault.EXCEEDS_GRANTOR, f"It grants what {grantor} lacks")

    def check_revoke(self, revoke: Revoke) -> list[Revocation]:
        """Verify a Revoke, and return its revocations. They apply even if the reason is unknown."""
        target, signer = revoke.target_nid, revoke.signer_nid
        keys = [*self._keys_of(signer), *map(_key_in, self.records[signer].idents)]
        if keys and not any(map(revoke.is_signed_by, keys)):
            raise NipError(Fault.REVOKE_INVALID, f"It is not signed by {signer}")
        if not (issuers := list(self._issuers_bound_by(revoke))):
            raise NipError(Fault.UNAUTHORIZED_ISSUER, f"{signer} may not revoke {target}")
        if revoke.serial is None:
            return [Revocation(target, issuer) for issuer in issuers]
        serial, record = serial_number(revoke.serial), self.records[target]
        if found := [Revocation(target, i, serial) for i in issuers if serial in record.serials(i)]:
            return found
        raise NipError(Fault.SERIAL_MISMATCH, f"{revoke.serial} is not a known serial of {target}")

    def check_crl(self, crl: Crl) -> list[Revocation]:
        keys, _ = self._authority(crl.issued_by, (), None)
        if not any(map(crl.is_signed_by, keys)):
            raise NipError(Fault.SIGNATURE_INVALID, f"It is not signed by {crl.issued_by}")
        return [Revocation(e.nid, crl.issued_by, serial_number(e.serial)) for e in crl.entries]

    def _authority(
        self, issuer: str, required: Collection[str], node: str | None
    ) -> tuple[list[bytes], Collection[str] | None]:
        """Return an issuer's keys, and the capabilities that it may grant (None means all)."""
        if issuer in self.issuers and not self.is_revoked(issuer, issuer):
            return [self.issuers[issuer]], None
        error = NipError(Fault.UNTRUSTED_ISSUER, f"{issuer} is not a trusted issuer")
        for trust in self.records[issuer].trusts:
            try:
                self.check_trust(trust)
            except NipError as trust_error:
                error = trust_error
                continue
            grantor = trust.grantor_nid
            keys = list(map(_key_in, self._valid_idents(issuer, grantor, [self.issuers[grantor]])))
            covered = node is None or scope.trust_covers(trust.nodes, node)
            if keys and covered and set(required) <= set(trust.trust_scope):
                return keys, trust.trust_scope
            lack = f"is not trusted for {', '.join(required)} at {node}"
            lack = lack if keys else f"has no valid Ident from {grantor} to give its key"
            error = NipError(Fault.UNTRUSTED_ISSUER, f"{issuer} {lack}")
        raise error

    def _keys_of(self, issuer: str) -> list[bytes]:
        with contextlib.suppress(NipError):
            return self._authority(issuer, (), None)[0]
        return []

    def is_in_force(self, ident: Ident) -> bool:
        revoked = self.is_revoked(ident.nid, ident.issued_by, ident.serial)
        return ident.expires_at > self.now and not revoked

    def _valid_idents(self, nid: str, issuer: str, keys: list[bytes]) -> list[Ident]:
        """Return the valid Idents that `issuer` gave to `nid`.

        Their signatures are checked again, because the issuer's key may have been replaced.
        """
        issued = [each for each in self.records[nid].idents if each.issued_by == issuer]
        return [
            each for each in issued if self.is_in_force(each) and any(map(each.is_signed_by, keys))
        ]

    def _check_lineage(self, ident: Ident) -> None:
        lineage, issuer = ident.lineage, ident.issued_by
        is_complete = lineage and lineage.parent_nid and lineage.group_nid and lineage.session_id
        if lineage and lineage.role == "session" and not is_complete:
            message = "A session needs parent_nid, group_nid and session_id"
            raise NipError(Fault.SIGNATURE_INVALID, message)
        if parent := ident.parent_nid:
            known = self.records[parent].idents
            known = [each for each in known if each.issued_by == issuer] or known
            if self.is_revoked(parent, issuer) or (known and not any(map(self.is_in_force, known))):
                raise NipError(Fault.PARENT_REVOKED, f"{parent} has been revoked or has expired")

    def _is_authorised(self, frame: Frame, signer: str, issuer: str, capability: str) -> bool:
        """Whether the frame is signed by `issuer`, or by its own agent that has `capability`."""
        keys = self._keys_of(issuer)
        if keys and signer != issuer:
            same_domain = domain_of(signer) == domain_of(issuer)
            agents = self._valid_idents(signer, issuer, keys) if same_domain else []
            keys = [_key_in(each) for each in agents if capability in each.capabilities]
        return any(map(frame.is_signed_by, keys))

    def _issuers_bound_by(self, revoke: Revoke) -> Iterator[str]:
        target, parent, signer = revoke.target_nid, revoke.parent_nid, revoke.signer_nid
        record = self.records[target]
        idents = [each for each in record.idents if parent in (None, each.parent_nid)]
        issuers = {each.issued_by for each in idents}
        if parent is None:
            issuers |= {each.grantor_nid for each in record.trusts}
            # This lets an issuer revoke a certificate that has not been presented here yet.
            issuers |= self.issuers_of_domain(target)
        parents_ca = {each.issued_by for each in self.records[parent].idents} if parent else set()
        for issuer in issuers:
            authorities = {issuer} | (parents_ca & {signer} & self.issuers.keys())
            if any(self._is_authorised(revoke, signer, each, "nip:revoke") for each in authorities):
                yield issuer


def _key_in(ident: Ident) -> bytes:
    return signing.parse_key(ident.pub_key)


def _holds_all_of(grantor: Ident, trust: AnyTrust) -> bool:
    has_nodes = all(scope.ident_covers(grantor.scope.nodes, each) for each in trust.nodes)
    return has_nodes and set(trust.trust_scope) <= set(grantor.capabilities)
