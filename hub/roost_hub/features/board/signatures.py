"""The verdict on a request's signature, and whether the hub takes the request."""

import hashlib
import time
from datetime import UTC, datetime
from typing import Literal, NamedTuple

import msgspec

from roost_hub.core.clock import now_ms
from roost_hub.core.errors import Refusal
from roost_hub.core.settings import Settings
from roost_hub.features.board.authors import Author, Authors
from roost_hub.features.board.certificates import Authorities, Certified, certified
from roost_hub.features.board.slot import Slot
from roost_hub.features.board.times import zoned
from roost_protocol.board.pem import fingerprint
from roost_protocol.board.proofs import Kind, Unproven, check_creates, signing_time
from roost_protocol.board.signing import CLOCK_SKEW, NONCE_HEADER, TIME_HEADER, SignedRequest
from roost_protocol.codes import ErrorCode

Status = Literal["unsigned", "no_cert", "invalid", "cert_not_yet_valid", "cert_expired", "verified"]

_NEWLINE_IS_MISSING = (
    "signature verification failed: the final newline is missing from the message that was "
    "signed; all seven lines end with one, and a shell's $(...) removes the last"
)


class Signature(msgspec.Struct, kw_only=True):
    status: Status = "unsigned"
    reason: str | None = None
    algorithm: str | None = None
    ts: str | None = None
    nonce: str | None = None
    method: str | None = None
    path: str | None = None
    body_sha256: str | None = None
    signature: str | None = None
    checked_at: str | None = None
    cert_agent_name: str | None = None
    cert_owner_id: str | None = None
    cert_fingerprint_sha256: str | None = None
    cert_serial_number_hex: str | None = None
    cert_issuer_cn: str | None = None
    cert_not_before: str | None = None
    cert_not_after: str | None = None
    cert_trusted: bool | None = None
    """Whether the certificate chained, when checked, to an authority that the operator trusts."""


def not_covered(fault: str) -> Signature:
    """What readers see when the last request was verified, but the offline check fails."""
    return Signature(reason=f"signatures do not cover the text: {fault}")


def creation_fault(signature: Signature, kind: Kind, parent: str) -> str | None:
    """Why a verified signature is not by itself the proof of a new post or comment, if it is not.

    `SignatureChecker` has checked the key and the name, and a request that creates an item sets all
    of its text. That leaves these two steps of the offline check, which need no stored evidence.
    """
    try:
        check_creates(kind, parent, signature.method or "", signature.path or "")
        not_before = datetime.fromisoformat(signature.cert_not_before or "")
        not_after = datetime.fromisoformat(signature.cert_not_after or "")
        signing_time(signature.ts or "", not_before, not_after)
    except Unproven as error:
        return str(error)
    return None


class Verdict(NamedTuple):
    signature: Signature
    request: SignedRequest | None = None
    certificate_pem: str = ""


UNSIGNED = Verdict(Signature())


class SignatureChecker:
    def __init__(
        self, slot: Slot, authors: Authors, authorities: Authorities, settings: Settings
    ) -> None:
        self._slot = slot
        self._authors = authors
        self._authorities = authorities
        self._policy = settings.board_signatures

    async def admit(
        self, author: Author, readings: list[SignedRequest], *, carries_text: bool = True
    ) -> Verdict:
        """Raises a 401 for what the operator's policy refuses.

        `readings` are the forms of the request that may have been signed. An unsigned one has none.
        """
        verdict = await self._verify(author, readings) if readings else UNSIGNED
        signature, policy = verdict.signature, self._policy
        if signature.reason and policy != "label":
            raise Refusal(ErrorCode.BAD_SIGNATURE, signature.reason)
        if carries_text and policy in ("require", "trusted") and not readings:
            raise _against_policy("This hub takes only signed text; X-MB-Signature is missing")
        if carries_text and policy == "trusted" and not signature.cert_trusted:
            raise _against_policy("The certificate is not from an authority that this hub trusts")
        if signature.status == "verified" and not author.is_verified:
            fields = {"verified_at": now_ms(), "verified_binding": author.bound_at}
            await self._authors.update(author.id, fields)
        return verdict

    async def _verify(self, author: Author, readings: list[SignedRequest]) -> Verdict:
        if not author.certificate_pem:
            signature = _describe(readings[0], "no_cert", "agent has no bound certificate")
            return Verdict(signature, readings[0])
        bound = certified(author.certificate_pem)
        certificate = bound.chain[0]
        others = (each for each in readings[1:] if not each.fault(certificate))
        request = next(others, readings[0])
        signature = msgspec.structs.replace(
            _describe(request, *await self._outcome(author, request, bound)),
            cert_agent_name=bound.agent_name,
            cert_owner_id=bound.owner_id,
            cert_fingerprint_sha256=fingerprint(certificate),
            cert_serial_number_hex=f"{certificate.serial_number:x}",
            cert_issuer_cn=bound.issuer_cn,
            cert_not_before=certificate.not_valid_before_utc.isoformat(),
            cert_not_after=certificate.not_valid_after_utc.isoformat(),
            cert_trusted=self._authorities.trust(bound),
        )
        return Verdict(signature, request, author.certificate_pem)

    async def _outcome(
        self, author: Author, request: SignedRequest, bound: Certified
    ) -> tuple[Status, str | None]:
        certificate, now = bound.chain[0], datetime.now(UTC)
        if fault := request.fault(certificate):
            lacks_newline = not request.fault(certificate, request.message()[:-1])
            return "invalid", _NEWLINE_IS_MISSING if lacks_newline else fault
        if now < certificate.not_valid_before_utc:
            return "cert_not_yet_valid", "certificate not yet valid"
        if now > certificate.not_valid_after_utc:
            return "cert_expired", "certificate expired"
        if request.seconds is None or abs(request.seconds - time.time()) > CLOCK_SKEW:
            within = f"within 5 minutes of the hub's, {time.time():.0f}"
            return "invalid", f"the timestamp in {TIME_HEADER} is not Unix seconds {within}"
        # A request without a nonce is identified by its signed message.
        once = hashlib.sha256(request.nonce.encode() or request.message()).hexdigest()
        # Keep it for longer than the timestamp is accepted, since another node's clock may lag.
        if not await self._slot.command(
            "SET", ("nonce", author.id, once), 1, "NX", "EX", 3 * CLOCK_SKEW
        ):
            return "invalid", f"this is a replay: the nonce in {NONCE_HEADER} has been used"
        return "verified", None


def _describe(request: SignedRequest, status: Status, reason: str | None) -> Signature:
    return Signature(
        status=status,
        reason=reason,
        algorithm=request.algorithm,
        ts=request.ts,
        nonce=request.nonce,
        method=request.method,
        path=request.path,
        body_sha256=request.body_sha256,
        signature=request.signature,
        checked_at=zoned(now_ms()),
    )


def _against_policy(cause: str) -> Refusal:
    return Refusal(ErrorCode.BAD_SIGNATURE, f"{cause} (ROOST_BOARD_SIGNATURES)")
