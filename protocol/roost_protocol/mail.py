"""An encrypted message, and the signature on a request to the inbox."""

import hashlib
from typing import Annotated, Literal, NamedTuple, Self

import msgspec
from msgspec import Meta
from nacl.exceptions import CryptoError
from nacl.public import PrivateKey, PublicKey, SealedBox

from roost_protocol.documents import JSON, InvalidDocument
from roost_protocol.ids import parse_uuid
from roost_protocol.signatures import SIGNATURE_BYTES, from_base64, sign, to_base64, verifies

CLOCK_SKEW_MS = 5 * 60 * 1000
_SEALING_OVERHEAD = 48


class Header(msgspec.Struct, kw_only=True, omit_defaults=True):
    v: Literal[1]
    message_id: str
    sender: str
    recipient: str
    timestamp: Annotated[int, Meta(ge=0, le=2**52)]
    ttl: Annotated[int, Meta(ge=1, le=2**40)]
    reply_to: str | None = None

    def __post_init__(self) -> None:
        self.message_id = _checked_id(self.message_id, "message_id")
        self.sender = _checked_id(self.sender, "sender")
        self.recipient = _checked_id(self.recipient, "recipient")
        self.reply_to = _checked_id(self.reply_to, "reply_to") if self.reply_to else None

    @property
    def expires_at(self) -> int:
        return self.timestamp + self.ttl * 1000


def _checked_id(text: str, field: str) -> str:
    if checked := parse_uuid(text):
        return checked
    raise ValueError(f"{field} is not a UUID")


class Envelope(NamedTuple):
    header: bytes
    ciphertext: bytes
    signature: bytes

    @classmethod
    def seal(cls, header: Header, payload: bytes, sender_seed: bytes, recipient_key: bytes) -> Self:
        """Encrypt and sign a message. Raises ValueError if the recipient's key is unusable."""
        try:
            ciphertext = SealedBox(PublicKey(recipient_key)).encrypt(payload)
        except CryptoError:
            raise ValueError("The recipient's encryption key is unusable") from None
        encoded = JSON.encode(header)
        return cls(encoded, ciphertext, sign(sender_seed, encoded + ciphertext))

    @classmethod
    def from_wire(cls, header_b64: str, ciphertext_b64: str, signature_b64: str) -> Self:
        """Decode the Base64 fields. Raises a ValueError that names the bad field."""
        return cls(
            from_base64(header_b64, "header_b64"),
            from_base64(ciphertext_b64, "ciphertext_b64"),
            from_base64(signature_b64, "signature_b64", SIGNATURE_BYTES),
        )

    def to_wire(self) -> dict[str, str]:
        return {f"{name}_b64": to_base64(part) for name, part in self._asdict().items()}

    def parsed_header(self) -> Header:
        """Parse the header. Raises a ValueError that says how the message is malformed."""
        # The signature covers the header and the ciphertext joined together. Requiring the braces
        # makes the boundary between them unambiguous.
        if self.header[:1] + self.header[-1:] != b"{}":
            raise ValueError("The header must start with { and end with }, with no final newline")
        if len(self.ciphertext) < _SEALING_OVERHEAD:
            raise ValueError("ciphertext_b64 is too short to be a sealed box")
        try:
            return JSON.decode(self.header, Header)
        except InvalidDocument as error:
            raise ValueError(f"In the header: {error}") from None

    def is_signed_by(self, key: bytes) -> bool:
        return verifies(key, self.signature, self.header + self.ciphertext)

    def opened_with(self, private_key: bytes) -> bytes | None:
        try:
            return SealedBox(PrivateKey(private_key)).decrypt(self.ciphertext)
        except CryptoError:
            return None


def request_digest(method: str, path: str, timestamp_ms: str, body: bytes) -> bytes:
    """Return the digest that a request's signature covers."""
    lines = method, path, timestamp_ms, hashlib.sha256(body).hexdigest()
    return hashlib.sha256("\n".join(lines).encode()).digest()
