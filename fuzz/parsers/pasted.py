"""Certificates and keys, as people paste them."""

import contextlib
import functools
from collections.abc import Iterator
from datetime import UTC, datetime

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, PrivateFormat, PublicFormat

from fuzz.parsers.target import Target
from roost_protocol.board import pem
from roost_protocol.board.subjects import masked, subject_of
from roost_protocol.board.trust import is_trusted
from roost_protocol.signatures import to_base64

_NOW = datetime(2030, 1, 1, tzinfo=UTC)
_WORDS = ("-----BEGIN ", "-----END ", "CERTIFICATE", "PUBLIC KEY", "\\n", "\u2014", "owner=")


@functools.cache
def _key() -> rsa.RSAPrivateKey:
    # The key is small, since loading a key tests its primes.
    return rsa.generate_private_key(65537, 1024)


def certificate_der() -> bytes:
    name = x509.Name.from_rfc4514_string(r"CN=agent\,110101199001011234,O=name=a\;uid=7,UID=42")
    term = _NOW.replace(year=2020), _NOW.replace(year=2060)
    builder = x509.CertificateBuilder(name, name, _key().public_key(), 1, *term)
    builder = builder.add_extension(x509.BasicConstraints(True, 1), critical=True)
    builder = builder.add_extension(x509.SubjectAlternativeName([x509.DNSName("a")]), False)
    return builder.sign(_key(), hashes.SHA256()).public_bytes(Encoding.DER)


def _as_pasted(der: bytes, text: bytes) -> list[bytes]:
    escaped = text.replace(b"\n", b"\\n")
    return [der, to_base64(der).encode(), text, text * 2, escaped, text.decode().encode("utf-16")]


def _certificates() -> list[bytes]:
    der = certificate_der()
    return _as_pasted(der, pem.certificates_pem(pem.read_certificates(der)).encode())


def _check_certificates(data: bytes) -> None:
    try:
        chain = pem.read_certificates(data)
    except ValueError:
        return
    # The hub stores this, and reads it again for every post.
    assert pem.read_certificates(pem.certificates_pem(chain)) == chain
    name, owner = subject_of(chain[0])
    masked(name, owner)
    pem.fingerprint(chain[0].public_key())
    is_trusted(chain, chain[1:], _NOW)


def _keys() -> Iterator[bytes]:
    forms, public = (Encoding.DER, Encoding.PEM), _key().public_key()
    for layout in (PublicFormat.SubjectPublicKeyInfo, PublicFormat.PKCS1):
        yield from _as_pasted(*(public.public_bytes(form, layout) for form in forms))
    plain, locked = serialization.NoEncryption(), serialization.BestAvailableEncryption(b"word")
    for private in (PrivateFormat.PKCS8, PrivateFormat.TraditionalOpenSSL):
        yield from _as_pasted(*(_key().private_bytes(form, private, plain) for form in forms))
    # Skip encrypted PKCS #8, where the input sets the number of key derivation rounds.
    yield _key().private_bytes(Encoding.PEM, PrivateFormat.TraditionalOpenSSL, locked)


def _check_keys(data: bytes) -> None:
    try:
        public = pem.read_public_key(data)
    except ValueError:
        with contextlib.suppress(ValueError):
            pem.read_private_key(data, "word")
    else:
        pem.fingerprint(public)


TARGETS = {
    "certificates": Target(_check_certificates, _certificates, _WORDS),
    "keys": Target(_check_keys, _keys, _WORDS),
}
