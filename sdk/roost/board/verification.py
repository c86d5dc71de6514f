"""Verifying a proof offline, and checking that it matches what a hub shows."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Self

from cryptography import x509
from cryptography.x509.oid import NameOID

from roost.errors import ConfigError, Untrusted
from roost_protocol.board import pem, proofs
from roost_protocol.board.subjects import attribute, masked, subject_of
from roost_protocol.board.trust import is_trusted
from roost_protocol.documents import JSON

_SIGNED_FIELDS = {"post": ("title", "content", "type", "tags"), "comment": ("content", "parent_id")}


@dataclass(frozen=True)
class Signer:
    fingerprint: str
    signed_at: datetime
    certificate_name: str | None
    issuer: str | None
    """This and `certificate_name` are unverified claims, unless a `ca` was given."""


@dataclass(frozen=True)
class Proven:
    kind: str
    id: str
    parent: str
    author_name: str
    text: dict[str, Any]
    signers: list[Signer]
    """The signers, oldest first. There are several if an edit changed only part of the text."""
    proof: bytes = field(repr=False)


@dataclass(frozen=True)
class TrustPins:
    """The authorities and fingerprints that signers must match. An empty list allows any."""

    authorities: list[x509.Certificate]
    fingerprints: list[str]

    @classmethod
    def read(cls, ca: str | bytes | None, fingerprints: str | Sequence[str]) -> Self:
        try:
            authorities = [] if ca is None else pem.read_certificates(ca)
        except ValueError as error:
            raise ConfigError(f"The CA's certificate cannot be read: {error}") from None
        listed = [fingerprints] if isinstance(fingerprints, str) else fingerprints
        return cls(authorities, [_read_fingerprint(each) for each in listed])

    def check(self, signer: proofs.Signer) -> None:
        actual = pem.fingerprint(signer.chain[0])
        if self.fingerprints and actual not in self.fingerprints:
            raise _unproven(f"it was signed under another certificate, {actual}")
        if self.authorities and not is_trusted(signer.chain, self.authorities, signer.at):
            raise _unproven("the signer's certificate does not chain to that CA")


def read_proof(document: bytes) -> proofs.Proof:
    try:
        return JSON.decode(document, proofs.Proof)
    except ValueError as error:
        raise Untrusted(f"That is not a board proof: {error}") from None


def verify_proof(document: bytes, pins: TrustPins) -> Proven:
    proof = read_proof(document)
    try:
        signers = proofs.signers_of(proof)
    except proofs.Unproven as error:
        raise _unproven(str(error)) from None
    for signer in signers:
        pins.check(signer)
    text = {name: proof.revisions[-1].text[name] for name in _SIGNED_FIELDS[proof.kind]}
    described = [_describe(each) for each in signers]
    return Proven(proof.kind, proof.id, proof.parent, proof.author_name, text, described, document)


def check_shown(proven: Proven, asked_id: str, shown: Mapping[str, Any] | None) -> None:
    """Raise Untrusted unless `shown`, the item as the hub serves it, matches the proof."""
    if proven.id != asked_id:
        raise _unproven(f"the hub gave the proof of another {proven.kind}")
    if shown is None:
        raise _unproven("the hub does not show that comment under its post")
    proof = read_proof(proven.proof)
    parent = "project_id" if proven.kind == "post" else "post_id"
    author = {"author_name": proof.author_name, "author_id": proof.author_id}
    for name, value in {"id": proof.id, parent: proof.parent, **author, **proven.text}.items():
        if shown.get(name) != value:
            raise _unproven(f"the {name} that the hub shows is not the one in the proof")
    # After an unsigned edit that changed nothing, the text is still proven, but the hub shows no
    # signer.
    signer = proven.signers[-1].fingerprint if proof.revisions[-1].request else None
    if (shown.get("signature") or {}).get("cert_fingerprint_sha256") != signer:
        raise _unproven("the certificate that the hub shows is not the one that signed")


def _describe(signer: proofs.Signer) -> Signer:
    certificate = signer.chain[0]
    name, owner = subject_of(certificate)
    issuer = attribute(certificate.issuer, NameOID.COMMON_NAME)
    return Signer(
        pem.fingerprint(certificate), signer.at, masked(name, owner), masked(issuer, owner)
    )


def _read_fingerprint(text: str) -> str:
    # Drop the label that openssl prints before the digits.
    digits = re.sub(r"[\s:]", "", text.rpartition("=")[2])
    if not re.fullmatch(r"[0-9a-fA-F]{64}", digits):
        raise ConfigError("A fingerprint is a SHA-256: 64 hex digits, with or without colons")
    return bytes.fromhex(digits).hex(":").upper()


def _unproven(cause: str) -> Untrusted:
    return Untrusted(f"Not verified: {cause}")
