"""Certificates for a board key: self-signing one, requesting one, and reading one from a CA."""

from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import NameOID

from roost.errors import ConfigError
from roost_protocol.board.pem import read_certificates
from roost_protocol.board.signing import CLOCK_SKEW
from roost_protocol.board.trust import is_current

_LIFETIME = timedelta(days=3650)
_MAX_COMMON_NAME_LENGTH = 64  # This is in bytes.


def self_signed(name: str, key: RSAPrivateKey) -> x509.Certificate:
    start = datetime.now(UTC) - timedelta(seconds=CLOCK_SKEW)  # The hub's clock may be behind.
    builder = x509.CertificateBuilder(
        issuer_name=_subject(name),
        subject_name=_subject(name),
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=start,
        not_valid_after=start + _LIFETIME,
    )
    no_authority = x509.BasicConstraints(ca=False, path_length=None)
    return builder.add_extension(no_authority, critical=True).sign(key, hashes.SHA256())


def signing_request(name: str, key: RSAPrivateKey) -> str:
    request = x509.CertificateSigningRequestBuilder(_subject(name)).sign(key, hashes.SHA256())
    return request.public_bytes(Encoding.PEM).decode()


def chain_for(key: RSAPrivateKey, source: str | bytes) -> list[x509.Certificate]:
    """Return the key's newest certificate in `source`, followed by those for other keys."""
    try:
        chain = read_certificates(source)
    except ValueError as error:
        raise ConfigError(f"The certificate cannot be read: {error}") from None
    if not (own := [each for each in chain if each.public_key() == key.public_key()]):
        raise ConfigError("The certificate is for another key")
    newest = max(own, key=lambda each: each.not_valid_after_utc)
    if not is_current(newest, datetime.now(UTC)):
        term = f"{newest.not_valid_before_utc} to {newest.not_valid_after_utc}"
        raise ConfigError(f"The certificate is not valid now; it is valid from {term}")
    return [newest, *(each for each in chain if each not in own)]


def _subject(name: str) -> x509.Name:
    common = name.encode()[:_MAX_COMMON_NAME_LENGTH].decode(errors="ignore")
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common)])
