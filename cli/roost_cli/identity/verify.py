"""`roost identity verify`."""

from collections.abc import Sequence
from datetime import UTC, datetime

from roost_cli.terminal import CommandError, print_line
from roost_protocol.nip import frames
from roost_protocol.nip.errors import Fault, NipError
from roost_protocol.nip.signing import parse_key
from roost_protocol.nip.verification import Revocation, Verifier


def verify_in_order(
    given: Sequence[frames.Frame], issuers: Sequence[str], required: Sequence[str], node: str | None
) -> None:
    """Verify each frame against those before it. `required` and `node` apply only to the last."""
    try:
        keys = {nid: parse_key(key) for nid, _, key in (e.strip().partition("=") for e in issuers)}
    except ValueError as error:
        raise CommandError(f"--issuer takes NID=KEY: {error}") from None
    verifier = Verifier(keys, datetime.now(UTC))
    for frame in given:
        try:
            print_line(
                _check_frame(
                    verifier, frame, *((required, node) if frame is given[-1] else ((), None))
                )
            )
        except NipError as error:
            advice = "; name its issuer with --issuer" if not keys else ""
            raise CommandError(f"{type(frame).__name__} is not valid: {error}{advice}") from None


def _check_frame(
    verifier: Verifier, frame: frames.Frame, required: Sequence[str], node: str | None
) -> str:
    match frame:
        case frames.Ident():
            capabilities = (
                ", ".join(sorted(verifier.check_ident(frame, required, node))) or "nothing"
            )
            verifier.records[frame.nid].idents.append(frame)
            return f"Valid Ident: {frame.nid} by {frame.issued_by}, for {capabilities}"
        case frames.Trust() | frames.Alpha2Trust():
            verifier.check_trust(frame)
            verifier.records[frame.grantee_ca].trusts.append(frame)
            return f"Valid Trust: {frame.grantor_nid} in {frame.grantee_ca}"
        case frames.Revoke():
            return _record_revocations(verifier, "Revoke", verifier.check_revoke(frame))
        case frames.Crl():
            return _record_revocations(verifier, "CRL", verifier.check_crl(frame))
        case frames.Alpha2Ident():
            if not any(
                map(frame.is_signed_by, (parse_key(frame.pub_key), *verifier.issuers.values()))
            ):
                raise NipError(Fault.SIGNATURE_INVALID, "Neither its key nor an issuer signed it")
            if required or node:
                raise NipError(Fault.CAPABILITY_MISSING, "Its capabilities and scopes are unsigned")
            return (
                f"Intact alpha.2 Ident for {frame.nid}. It grants nothing: its metadata is unsigned"
            )
    raise NipError(Fault.REVOKE_INVALID, "An alpha.2 Revoke has no signature to verify")


def _record_revocations(verifier: Verifier, kind: str, revocations: list[Revocation]) -> str:
    for revocation in revocations:
        verifier.records[revocation.nid].revocations.add(revocation)
    return f"Valid {kind}: {', '.join(sorted({each.nid for each in revocations})) or 'empty'}"
