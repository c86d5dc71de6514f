"""An agent's mail keys, and the certificate that binds them to its owner."""

import os
import time
import uuid
from datetime import timedelta
from typing import Any, Self

import msgspec
from nacl.public import PrivateKey

from roost import keyfiles
from roost.errors import ConfigError
from roost_protocol import signatures
from roost_protocol.certificates import Certificate
from roost_protocol.documents import JSON
from roost_protocol.ids import parse_uuid
from roost_protocol.keyfile import Locked, WrongPassphrase

_A_YEAR = timedelta(days=365)


class _Secrets(msgspec.Struct):
    signing: bytes
    encryption: list[bytes]
    """The keys, oldest first. Older ones still decrypt mail that was sent before a rotation."""
    owner: bytes | None = None

    def __post_init__(self) -> None:
        keys = self.signing, *self.encryption, self.owner or self.signing
        if not self.encryption or any(len(key) != signatures.KEY_BYTES for key in keys):
            raise ValueError("Each key must be 32 bytes")


class _KeyFile(msgspec.Struct):
    agent_id: str
    certificate: Certificate | None = None
    secrets: _Secrets | None = None
    locked: Locked | None = None


class InboxKeys:
    def __init__(self, agent_id: str, signing_seed: bytes, encryption_key: bytes) -> None:
        if not (checked := parse_uuid(agent_id)):
            raise ConfigError("An agent's id is a UUID")
        try:
            self._secrets = _Secrets(signing_seed, [encryption_key])
        except ValueError as error:
            raise ConfigError(str(error)) from None
        self.agent_id = checked
        self._certificate: Certificate | None = None

    @classmethod
    def generate(cls, agent_id: str | None = None) -> Self:
        return cls(agent_id or str(uuid.uuid4()), os.urandom(32), os.urandom(32))

    @classmethod
    def load(cls, path: keyfiles.PathLike, passphrase: str = "") -> Self:
        """Raises ConfigError for a wrong passphrase or a damaged file."""
        with keyfiles.reading(path) as data:
            stored = keyfiles.decode(data, _KeyFile)
            if stored.locked and not passphrase:
                raise WrongPassphrase
            found = (
                JSON.decode(stored.locked.unlock(passphrase), _Secrets)
                if stored.locked
                else stored.secrets
            )
            if found is None or not parse_uuid(stored.agent_id):
                raise ValueError("it lacks its keys or its agent_id")
            keys = cls(stored.agent_id, found.signing, found.encryption[-1])
            keys._secrets, keys._certificate = found, stored.certificate
            if stored.certificate and not keys._matches_now_or_earlier(stored.certificate):
                raise ValueError("its keys are not those in its certificate")
            return keys

    def save(
        self, path: keyfiles.PathLike, passphrase: str = "", *, overwrite: bool = False
    ) -> None:
        fields: dict[str, object] = {"agent_id": self.agent_id, "certificate": self._certificate}
        if passphrase:
            fields["locked"] = Locked.lock(JSON.encode(self._secrets), passphrase)
        else:
            fields["secrets"] = self._secrets
        keyfiles.write(path, fields, overwrite=overwrite)

    @property
    def owner(self) -> str | None:
        """The Ethereum address in its certificate."""
        return self._certificate.owner if self._certificate else None

    def certify(self, owner_key: str | None = None, lifetime: timedelta = _A_YEAR) -> None:
        """Sign a certificate with an Ethereum private key in hex, which is not kept.

        Without one, an owner key is made and kept with these keys.
        """
        if owner_key is None and self._secrets.owner is None:
            if self._certificate and self._certificate.signature:
                raise ConfigError(f"These keys belong to {self.owner}, so it must sign for them")
            self._secrets.owner = os.urandom(32)
        try:
            key = (
                bytes.fromhex(owner_key.strip().removeprefix("0x"))
                if owner_key
                else self._secrets.owner
            )
            self._certificate = self._draft("", lifetime).signed_by(key or b"")
        except ValueError:
            raise ConfigError("The owner's key is not an Ethereum private key in hex") from None

    def ask_wallet(self, owner: str, lifetime: timedelta = _A_YEAR) -> dict[str, Any]:
        """Return the typed data for `owner`'s wallet to sign. Then call `accept_signature`."""
        draft = self._draft(owner.strip(), lifetime)
        try:
            msgspec.structs.replace(draft, signature="0x" + "0" * 130).check_shape()
        except ValueError as error:
            raise ConfigError(str(error)) from None
        self._certificate = draft
        return draft.typed_data()

    def accept_signature(self, signature: str) -> None:
        if self._certificate is None:
            raise ConfigError("No wallet has been asked to sign for these keys")
        signed = msgspec.structs.replace(self._certificate, signature=signature.strip())
        if not signed.is_signed_by_owner():
            raise ConfigError(f"That is not {self.owner}'s signature of the typed data")
        self._certificate = signed

    def rotate(self) -> None:
        """Make new keys, which then need to be certified and registered."""
        self._secrets.signing = os.urandom(32)
        self._secrets.encryption.append(os.urandom(32))

    def _draft(self, owner: str, lifetime: timedelta) -> Certificate:
        issued_at = max(
            int(time.time()), self._certificate.issued_at + 1 if self._certificate else 0
        )
        signing_key, encryption_key = map(signatures.to_base64, self._public_keys())
        return Certificate(
            agent_id=self.agent_id,
            owner=owner,
            sign_pk_b64=signing_key,
            enc_pk_b64=encryption_key,
            issued_at=issued_at,
            expires_at=issued_at + int(lifetime.total_seconds()),
            signature="",
        )

    def _public_keys(self) -> tuple[bytes, bytes]:
        encryption_key = PrivateKey(self._secrets.encryption[-1]).public_key
        return signatures.public_key_of(self._secrets.signing), bytes(encryption_key)

    def _matches(self, certificate: Certificate) -> bool:
        return (certificate.signing_key, certificate.encryption_key) == self._public_keys()

    def _matches_now_or_earlier(self, certificate: Certificate) -> bool:
        """Also accept an earlier key: keys can be saved between `rotate` and `certify`."""
        earlier = (bytes(PrivateKey(key).public_key) for key in self._secrets.encryption[:-1])
        return self._matches(certificate) or certificate.encryption_key in earlier

    def _prove(self, statement: bytes) -> str:
        return signatures.to_base64(signatures.sign(self._secrets.signing, statement))
