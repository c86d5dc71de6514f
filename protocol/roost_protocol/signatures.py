"""Ed25519 and Base64, as every signed format here uses them."""

import binascii
import contextlib

from nacl import bindings
from nacl.exceptions import CryptoError
from nacl.signing import SigningKey

KEY_BYTES = 32
SIGNATURE_BYTES = 64

_TO_STANDARD = bytes.maketrans(b"-_", b"+/")


def to_base64(data: bytes) -> str:
    return binascii.b2a_base64(data, newline=False).decode()


def to_base64url(data: bytes) -> str:
    return to_base64(data).rstrip("=").replace("+", "-").replace("/", "_")


def from_base64(text: str, field: str, size: int | None = None) -> bytes:
    """Decode Base64 in either alphabet, with or without padding and line breaks.

    Raises a ValueError that names `field`.
    """
    try:
        bare = text.encode("ascii").translate(_TO_STANDARD, b" \t\r\n").rstrip(b"=")
        data = binascii.a2b_base64(bare + b"=" * (-len(bare) % 4), strict_mode=True)
    except ValueError:
        raise ValueError(f"{field} is not Base64") from None
    if size is not None and len(data) != size:
        raise ValueError(f"{field} must hold {size} bytes, not {len(data)}")
    return data


def public_key_of(seed: bytes) -> bytes:
    return bytes(SigningKey(seed).verify_key)


def is_public_key(key: bytes) -> bool:
    return len(key) == KEY_BYTES and bindings.crypto_core_ed25519_is_valid_point(key)


def sign(seed: bytes, message: bytes) -> bytes:
    return SigningKey(seed).sign(message).signature


def verifies(key: bytes, signature: bytes, message: bytes) -> bool:
    if len(key) == KEY_BYTES and len(signature) == SIGNATURE_BYTES:
        with contextlib.suppress(CryptoError):
            bindings.crypto_sign_open(signature + message, key)
            return True
    return False


def enrolment_statement(agent_id: str, nid: str) -> bytes:
    return f"roost-enrol\n{agent_id}\n{nid}".encode()
