"""Lenient readers for pasted certificates and keys. Each raises ValueError for bad input."""

import base64
import binascii
import hashlib
import re
import warnings

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes, PublicKeyTypes
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from roost_protocol.keyfile import WrongPassphrase
from roost_protocol.text import decode_saved_text

# Editors turn hyphens into dashes, and JSON or a shell leaves its escapes behind.
_DASHES = re.compile("[\u2010-\u2015\u2212]")
_ESCAPED_BREAKS = re.compile(r"\\+[nr]")
_BLOCK = re.compile(r"-BEGIN\s([A-Z0-9\s]{1,40})-+((?:(?!-BEGIN\s).)*?)-END\s", re.DOTALL)
_CIPHER_HEADERS = re.compile(r"Proc-Type: *\S+\s+DEK-Info: *(\S+)")
_PASTE_NOISE = re.compile(r"""[\s\\"'>,;\ufeff\u200b-]+""")
_DER_START = (b"0\x81", b"0\x82", b"0\x83")
_UNREADABLE = (ValueError, TypeError, UnsupportedAlgorithm, x509.InvalidVersion)

# X.509 allows 64 characters in a name, but cryptography counts bytes, so it warns about a valid
# name of 22 Chinese characters. The warning has no category of its own to filter by.
warnings.filterwarnings("ignore", "Attribute's length must be", UserWarning, r"roost")


def read_certificates(source: str | bytes) -> list[x509.Certificate]:
    """Return every certificate in `source`, in order. There is always at least one."""
    found = []
    for _, der in _blocks(source, "CERTIFICATE"):
        try:
            certificate = x509.load_der_x509_certificate(der)
            # cryptography parses these fields lazily, so read them now to surface any errors.
            _ = certificate.subject, certificate.issuer, certificate.public_key()
            _ = certificate.not_valid_before_utc, certificate.not_valid_after_utc
        except UnsupportedAlgorithm:
            raise ValueError("its type of key is not supported; signatures need RSA") from None
        except (*_UNREADABLE, KeyError):
            raise ValueError("it is not a whole X.509 certificate") from None
        found.append(certificate)
    return found


def read_public_key(source: str | bytes) -> PublicKeyTypes:
    _, der = _blocks(source, "PUBLIC KEY")[0]
    try:
        return serialization.load_der_public_key(der)
    except _UNREADABLE:
        raise ValueError("it is not a whole public key") from None


def read_private_key(source: str | bytes, passphrase: str = "") -> PrivateKeyTypes:
    """Read a private key. Raises WrongPassphrase if it is encrypted and cannot be decrypted."""
    header, der = _blocks(source, "PRIVATE KEY")[0]
    is_encrypted = "ENCRYPTED" in header
    password = passphrase.encode(errors="surrogateescape") if is_encrypted else None
    label = header.partition("-----")[0]
    pem = f"-----BEGIN {header}\n{base64.encodebytes(der).decode()}-----END {label}-----\n"
    try:
        if not header:
            return serialization.load_der_private_key(der, None)
        return serialization.load_pem_private_key(pem.encode(), password)
    except _UNREADABLE:
        if is_encrypted:
            raise WrongPassphrase from None
        raise ValueError("it is not a whole private key in PKCS #1 or PKCS #8") from None


def certificates_pem(certificates: list[x509.Certificate]) -> str:
    return "".join(each.public_bytes(Encoding.PEM).decode() for each in certificates)


def fingerprint(subject: x509.Certificate | PublicKeyTypes) -> str:
    if isinstance(subject, x509.Certificate):
        der = subject.public_bytes(Encoding.DER)
    else:
        der = subject.public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
    return hashlib.sha256(der).digest().hex(":").upper()


def _blocks(source: str | bytes, kind: str) -> list[tuple[str, bytes]]:
    """Return each PEM block of that kind, as its header (starting at the label) and its DER.

    The header is empty if the input had no PEM armour.
    """
    if isinstance(source, bytes) and source.startswith(_DER_START):
        return [("", source)]
    text = _ESCAPED_BREAKS.sub("\n", _DASHES.sub("-", _as_text(source)))
    blocks = [(" ".join(label.split()), body) for label, body in _BLOCK.findall(text)]
    if not blocks:
        if not text.strip():
            raise ValueError("it is empty")
        if "-BEGIN" in text:
            raise ValueError("its END line is missing; it was cut short")
        return [("", _from_base64(text, f"it has no BEGIN {kind} line"))]
    if not (wanted := [block for block in blocks if block[0].endswith(kind)]):
        raise ValueError(f"it holds a {blocks[0][0].lower()}, not a {kind.lower()}")
    return [_unwrap(label, body) for label, body in wanted]


def _unwrap(label: str, body: str) -> tuple[str, bytes]:
    header = f"{label}-----"
    if cipher := _CIPHER_HEADERS.search(body):
        header += f"\nProc-Type: 4,ENCRYPTED\nDEK-Info: {cipher[1]}\n"
        body = body[cipher.end() :]
    return header, _from_base64(body, "what is between its BEGIN and END lines is not Base64")


def _from_base64(text: str, error_message: str) -> bytes:
    try:
        return base64.b64decode(_PASTE_NOISE.sub("", text), validate=True)
    except (binascii.Error, ValueError):
        raise ValueError(error_message) from None


def _as_text(source: str | bytes) -> str:
    if isinstance(source, str):
        return source
    try:
        # UTF-16 without a byte-order mark leaves NUL characters.
        return decode_saved_text(source).replace("\0", "")
    except UnicodeError:
        # The blocks are ASCII, so the encoding of the text around them does not matter.
        return source.decode("latin-1")
