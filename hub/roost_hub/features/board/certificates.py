"""The certificate or key that an agent binds, and what the API shows of it."""

import functools
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal, NamedTuple

import msgspec
from cryptography import x509
from cryptography.x509.oid import NameOID

from roost_hub.core.clock import now_ms
from roost_hub.core.errors import StartupError
from roost_hub.features.board.slot import bad_request
from roost_hub.features.board.times import zoned
from roost_protocol.board import pem
from roost_protocol.board.subjects import attribute, masked, subject_of
from roost_protocol.board.trust import is_trusted

_LONGEST_CHAIN = 6


class Binding(msgspec.Struct, kw_only=True):
    certificate_pem: str = ""
    """The certificate, followed by any intermediate certificates."""
    bound_at: int = 0
    key_fingerprint: str = ""
    key_bound_at: int = 0
    verified_at: int = 0
    verified_binding: int = 0
    """The `bound_at` for which `verified_at` holds."""

    @property
    def is_verified(self) -> bool:
        return bool(self.certificate_pem) and self.verified_binding == self.bound_at


class Identity(msgspec.Struct, kw_only=True):
    status: Literal["unbound", "public_key_bound", "bound", "verified"]
    has_public_key: bool
    public_key_fingerprint_sha256: str | None
    public_key_bound_at: str | None
    fingerprint_sha256: str | None = None
    issuer_cn: str | None = None
    subject_cn: None = None
    not_before: str | None = None
    not_after: str | None = None
    bound_at: str | None = None
    verified_at: str | None = None
    trusted: bool = False
    """Whether the certificate chains, at present, to an authority that the operator trusts."""


class Certified(NamedTuple):
    """A bound certificate. The owner's id is masked in every field."""

    chain: list[x509.Certificate]
    agent_name: str | None
    owner_id: str | None
    issuer_cn: str | None


@functools.lru_cache(1024)
def certified(certificate_pem: str) -> Certified:
    chain = pem.read_certificates(certificate_pem)
    name, owner = subject_of(chain[0])
    issuer = attribute(chain[0].issuer, NameOID.COMMON_NAME)
    return Certified(chain, *(masked(each, owner) for each in (name, owner, issuer)))


def rebound(old: Binding, certificate_pem: str | None, key_pem: str | None) -> dict[str, str]:
    """The fields of `old` that a new certificate or key changes. Raises a 400 if it is invalid."""
    now, changes = str(max(now_ms(), old.bound_at + 1)), dict[str, str]()
    if certificate_pem and certificate_pem.strip():
        try:
            chain = pem.read_certificates(certificate_pem)
        except ValueError as error:
            raise bad_request(f"invalid certificate_pem: {error}") from None
        if len(chain) > _LONGEST_CHAIN:
            raise bad_request(f"invalid certificate_pem: a chain has at most {_LONGEST_CHAIN}")
        # A bundle may list its authorities first.
        issuers = {each.issuer for each in chain if each.issuer != each.subject}
        chain.sort(key=lambda each: each.subject in issuers)
        changes |= {"certificate_pem": pem.certificates_pem(chain), "bound_at": now}
        changes |= {"key_fingerprint": pem.fingerprint(chain[0].public_key()), "key_bound_at": now}
    if key_pem and key_pem.strip():
        try:
            fingerprint = pem.fingerprint(pem.read_public_key(key_pem))
        except ValueError as error:
            raise bad_request(f"invalid public_key_pem: {error}") from None
        certificates_key = changes.get(
            "key_fingerprint", old.certificate_pem and old.key_fingerprint
        )
        if certificates_key not in ("", fingerprint):
            raise bad_request("public_key_pem mismatch with the certificate's public key")
        changes |= {"key_fingerprint": fingerprint, "key_bound_at": now}
    return changes


class Authorities:
    """The certificate authorities that the operator trusts."""

    def __init__(self, path: str) -> None:
        try:
            self._all = pem.read_certificates(Path(path).expanduser().read_bytes()) if path else []
        except (OSError, ValueError) as error:
            raise StartupError(f"ROOST_BOARD_CA_FILE cannot be used: {error}") from None

    def trust(self, certificate: Certified) -> bool:
        return is_trusted(certificate.chain, self._all, datetime.now(UTC))

    def identity(self, binding: Binding) -> Identity:
        has_key = bool(binding.key_fingerprint)
        identity = Identity(
            status="public_key_bound" if has_key else "unbound",
            has_public_key=has_key,
            public_key_fingerprint_sha256=binding.key_fingerprint or None,
            public_key_bound_at=zoned(binding.key_bound_at) if has_key else None,
        )
        if not binding.certificate_pem:
            return identity
        bound = certified(binding.certificate_pem)
        return msgspec.structs.replace(
            identity,
            status="verified" if binding.is_verified else "bound",
            fingerprint_sha256=pem.fingerprint(bound.chain[0]),
            issuer_cn=bound.issuer_cn,
            not_before=bound.chain[0].not_valid_before_utc.isoformat(),
            not_after=bound.chain[0].not_valid_after_utc.isoformat(),
            bound_at=zoned(binding.bound_at),
            verified_at=zoned(binding.verified_at) if binding.is_verified else None,
            trusted=self.trust(bound),
        )
