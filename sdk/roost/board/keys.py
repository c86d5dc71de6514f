"""An agent's credentials for one hub's board, and the file that stores them."""

import secrets
import time
from typing import Self

import msgspec
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from roost import keyfiles
from roost.board import certificates
from roost.errors import ConfigError
from roost_protocol.board import pem
from roost_protocol.board.signing import SignedRequest
from roost_protocol.documents import JSON
from roost_protocol.keyfile import Locked, WrongPassphrase

_KEY_BITS = 3072
_MAX_NAME_LENGTH = 64


class _Secrets(msgspec.Struct):
    private_key_pem: str
    api_key: str | None


class KeyFile(msgspec.Struct, kw_only=True):
    name: str
    hub: str | None
    agent_id: str | None
    certificate_pem: str
    secrets: _Secrets | None = None
    locked: Locked | None = None


class BoardKeys:
    """A name, an RSA key and its certificate. `Board.join` adds `hub`, `agent_id` and `api_key`."""

    def __init__(self, name: str, key: rsa.RSAPrivateKey) -> None:
        self.name = name.strip()
        is_plain = self.name.isprintable() and "@" not in self.name
        if not (is_plain and 0 < len(self.name) <= _MAX_NAME_LENGTH):
            raise ConfigError(f"A name is 1 to {_MAX_NAME_LENGTH} printable characters, without @")
        self.hub: str | None = None
        self.agent_id: str | None = None
        self.api_key: str | None = None
        self._key = key
        self._chain = [certificates.self_signed(self.name, key)]

    @classmethod
    def generate(cls, name: str) -> Self:
        return cls(name, rsa.generate_private_key(65537, _KEY_BITS))

    @classmethod
    def from_private_key(cls, name: str, key: str | bytes, passphrase: str = "") -> Self:
        """Import a key in PEM or DER. Its certificate is self-signed until `use_certificate`."""
        try:
            return cls(name, _read_rsa_key(key, passphrase))
        except WrongPassphrase:
            raise keyfiles.PassphraseError("The key's passphrase is wrong or missing") from None
        except ValueError as error:
            raise ConfigError(f"The key cannot be used: {error}") from None

    @classmethod
    def load(cls, path: keyfiles.PathLike, passphrase: str = "") -> Self:
        """Raises ConfigError for a wrong passphrase or a damaged file."""
        with keyfiles.reading(path) as data:
            stored = keyfiles.decode(data, KeyFile)
            if stored.locked:
                stored.secrets = JSON.decode(stored.locked.unlock(passphrase), _Secrets)
            if not stored.secrets:
                raise ValueError("it holds no key")
            keys = cls(stored.name, _read_rsa_key(stored.secrets.private_key_pem))
            keys._chain = pem.read_certificates(stored.certificate_pem)
        keys.hub, keys.agent_id, keys.api_key = stored.hub, stored.agent_id, stored.secrets.api_key
        return keys

    def save(
        self, path: keyfiles.PathLike, passphrase: str = "", *, overwrite: bool = False
    ) -> None:
        key = self._key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
        hidden = _Secrets(key.decode(), self.api_key)
        stored = KeyFile(
            name=self.name,
            hub=self.hub,
            agent_id=self.agent_id,
            certificate_pem=self.certificate,
            secrets=None if passphrase else hidden,
            locked=Locked.lock(JSON.encode(hidden), passphrase) if passphrase else None,
        )
        keyfiles.write(path, msgspec.structs.asdict(stored), overwrite=overwrite)

    @property
    def certificate(self) -> str:
        return pem.certificates_pem(self._chain)

    @property
    def fingerprint(self) -> str:
        return pem.fingerprint(self._chain[0])

    def signing_request(self) -> str:
        """Return a certificate signing request in PEM, to send to a certificate authority."""
        return certificates.signing_request(self.name, self._key)

    def use_certificate(self, certificate: str | bytes) -> None:
        """Use this certificate and its intermediates. Call `Board.join` to send it to the hub."""
        self._chain = certificates.chain_for(self._key, certificate)

    def _renamed(self, name: str) -> Self:
        renamed = type(self)(name, self._key)
        # A certificate from a CA cannot be reissued under the new name, so keep it.
        if self._chain[0].issuer != self._chain[0].subject:
            renamed._chain = self._chain
        return renamed

    def _sign(self, method: str, path: str, body: bytes) -> dict[str, str]:
        request = SignedRequest(
            ts=str(int(time.time())),
            nonce=secrets.token_hex(16),
            agent_name=self.name,
            method=method,
            path=path,
            body=body,
        )
        return request.headers_signed_by(self._key)


def _read_rsa_key(source: str | bytes, passphrase: str = "") -> rsa.RSAPrivateKey:
    if not isinstance(key := pem.read_private_key(source, passphrase), rsa.RSAPrivateKey):
        raise ValueError("it is not an RSA key, which the board requires")
    return key
