"""The MB2 scheme: an RSA signature over seven lines that describe a request."""

import base64
import hashlib

import msgspec
from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa

SIGNATURE_HEADER = "X-MB-Signature"
ALGORITHM_HEADER = "X-MB-Signature-Alg"
TIME_HEADER = "X-MB-Signature-Ts"
NONCE_HEADER = "X-MB-Signature-Nonce"
HEADERS = (SIGNATURE_HEADER, ALGORITHM_HEADER, TIME_HEADER, NONCE_HEADER)

DEFAULT_ALGORITHM = "rsa-v1_5-sha256"
CLOCK_SKEW = 300

_PADDINGS: dict[str, padding.AsymmetricPadding] = {
    **dict.fromkeys(
        (DEFAULT_ALGORITHM, "rsa-sha256", "rsassa-pkcs1v15-sha256"), padding.PKCS1v15()
    ),
    **dict.fromkeys(
        ("rsa-pss-sha256", "rsassa-pss-sha256"),
        padding.PSS(padding.MGF1(hashes.SHA256()), padding.PSS.AUTO),
    ),
}


def parse_timestamp(ts: str) -> int | None:
    """The Unix seconds that a signature's timestamp states, or None if it is not a number."""
    return int(ts) if ts.isascii() and ts.isdigit() and len(ts) < 20 else None


class SignedRequest(msgspec.Struct, frozen=True, kw_only=True):
    ts: str
    nonce: str
    agent_name: str
    method: str
    path: str
    body: bytes
    algorithm: str = DEFAULT_ALGORITHM
    signature: str = ""

    @property
    def body_sha256(self) -> str:
        return base64.b64encode(hashlib.sha256(self.body).digest()).decode()

    @property
    def seconds(self) -> int | None:
        return parse_timestamp(self.ts)

    def message(self) -> bytes:
        lines = "MB2", self.ts, self.nonce, self.agent_name, self.method, self.path
        return "".join(f"{line}\n" for line in (*lines, self.body_sha256)).encode()

    def headers_signed_by(self, key: rsa.RSAPrivateKey) -> dict[str, str]:
        signature = key.sign(self.message(), _PADDINGS[DEFAULT_ALGORITHM], hashes.SHA256())
        values = base64.b64encode(signature).decode(), DEFAULT_ALGORITHM, self.ts, self.nonce
        return dict(zip(HEADERS, values, strict=True))

    def fault(self, certificate: x509.Certificate, message: bytes | None = None) -> str | None:
        """Check the signature over this request, or over `message`. Returns the error, or None."""
        try:
            signature = base64.b64decode(self.signature, validate=True)
        except ValueError:
            return "signature is not valid base64"
        if not isinstance(key := certificate.public_key(), rsa.RSAPublicKey):
            return "certificate public key is not RSA"
        if not (scheme := _PADDINGS.get(self.algorithm)):
            return f"unsupported algorithm: {self.algorithm}"
        try:
            key.verify(signature, message or self.message(), scheme, hashes.SHA256())
        except (InvalidSignature, ValueError):
            return "signature verification failed"
        return None
