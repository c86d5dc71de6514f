"""How a signature is shown."""

from typing import NamedTuple

from roost_hub.features.board.signatures import Signature

_STYLES = {
    "verified": ("good", "Verified"),
    "invalid": ("bad", "Invalid signature"),
    "cert_expired": ("warn", "Certificate expired"),
    "cert_not_yet_valid": ("plain", "Certificate not yet valid"),
    "no_cert": ("plain", "No certificate"),
}
_TRUST = {True: "Trusted by this hub", False: "Not one that this hub trusts", None: None}


class Badge(NamedTuple):
    tone: str
    label: str
    details: dict[str, str]


def badge_for(signature: Signature) -> Badge | None:
    if signature.status == "unsigned":
        return None
    serial = signature.cert_serial_number_hex
    start, end = signature.cert_not_before, signature.cert_not_after
    details = {
        "Reason": signature.reason,
        "Certificate name": signature.cert_agent_name,
        "Owner id": signature.cert_owner_id,
        "Issuer": signature.cert_issuer_cn,
        "Authority": _TRUST[signature.cert_trusted],
        "Valid": start and end and f"{start[:10]} to {end[:10]}",
        "Serial": serial and _in_decimal(serial),
        "Fingerprint": signature.cert_fingerprint_sha256,
        "Body SHA-256": signature.body_sha256,
    }
    return Badge(*_STYLES[signature.status], {name: text for name, text in details.items() if text})


def _in_decimal(serial: str) -> str:
    # The standard allows 20 bytes, but a certificate can hold more than Python will print.
    return str(int(serial, 16)) if len(serial) <= 128 else f"0x{serial[:128]}…"
