"""Canonical JSON, and how keys and signatures are written."""

import re
from collections.abc import Container, Mapping
from typing import Any

import rfc8785

from roost_protocol import signatures

_PREFIX = "ed25519:"
_DER_PREFIX = bytes.fromhex("302a300506032b6570032100")


def canonical(payload: Mapping[str, Any], *, alpha2: bool = False) -> bytes:
    """Encode as RFC 8785 canonical JSON. Raises ValueError for values that JSON cannot hold.

    For alpha.2, a nested object keeps only the members whose names also appear at the top level.
    """
    return rfc8785.dumps(_signed_part(payload, payload if alpha2 else None))


def _signed_part(value: Any, only: Container[str] | None) -> Any:
    if isinstance(value, Mapping):
        return {k: _signed_part(v, only) for k, v in value.items() if only is None or k in only}
    if isinstance(value, list | tuple):
        return [_signed_part(each, only) for each in value]
    # Encode an integer of 2**53 or more as a double, as JavaScript implementations do.
    return float(value) if isinstance(value, int) and 2**53 <= abs(value) < 2**1023 else value


def format_key(key: bytes, *, alpha2: bool = False) -> str:
    return _PREFIX + (key.hex() if alpha2 else signatures.to_base64url(_DER_PREFIX + key))


def parse_key(text: str) -> bytes:
    """Decode an `ed25519:` public key in hex or Base64. Raises ValueError."""
    if not text.startswith(_PREFIX):
        raise ValueError(f"A public key must start with {_PREFIX}")
    text = text.removeprefix(_PREFIX)
    if re.fullmatch("[0-9a-fA-F]{64}", text):
        return bytes.fromhex(text)
    key = signatures.from_base64(text, "The public key").removeprefix(_DER_PREFIX)
    if len(key) != signatures.KEY_BYTES:
        raise ValueError("The public key is not an Ed25519 key")
    return key


def sign(seed: bytes, payload: Mapping[str, Any], *, alpha2: bool = False) -> str:
    signature = signatures.sign(seed, canonical(payload, alpha2=alpha2))
    return _PREFIX + (signatures.to_base64 if alpha2 else signatures.to_base64url)(signature)


def parse_signature(text: str) -> bytes:
    """Decode a signature, with or without its prefix. Bad input gives b"", which never verifies."""
    try:
        return signatures.from_base64(text.removeprefix(_PREFIX), "signature")
    except ValueError:
        return b""


def verifies(
    key: bytes, signature: str, payload: Mapping[str, Any], *, alpha2: bool = False
) -> bool:
    try:
        message = canonical(payload, alpha2=alpha2)
    except (ValueError, RecursionError):
        return False
    return signature.startswith(_PREFIX) and signatures.verifies(
        key, parse_signature(signature), message
    )
