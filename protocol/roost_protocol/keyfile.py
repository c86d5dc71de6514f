"""Encrypting a secret with a passphrase: AES-256-GCM, with a key from PBKDF2-HMAC-SHA256."""

import hashlib
import os
from typing import Self

import msgspec
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

_ROUNDS = 600_000


class WrongPassphrase(ValueError):
    """The passphrase is wrong or the file was altered. The cipher cannot tell which."""


class Locked(msgspec.Struct, kw_only=True):
    """An encrypted secret. Each field is in hex."""

    salt: str
    iv: str
    ciphertext: str

    @classmethod
    def lock(cls, secret: bytes, passphrase: str) -> Self:
        salt, iv = os.urandom(16), os.urandom(12)
        ciphertext = _cipher(passphrase, salt).encrypt(iv, secret, None)
        return cls(salt=salt.hex(), iv=iv.hex(), ciphertext=ciphertext.hex())

    def unlock(self, passphrase: str) -> bytes:
        """Decrypt the secret. Raises WrongPassphrase, or ValueError if a field is malformed."""
        salt, iv, ciphertext = map(bytes.fromhex, (self.salt, self.iv, self.ciphertext))
        try:
            return _cipher(passphrase, salt).decrypt(iv, ciphertext, None)
        except InvalidTag:
            raise WrongPassphrase from None


def _cipher(passphrase: str, salt: bytes) -> AESGCM:
    secret = passphrase.encode(errors="surrogateescape")
    return AESGCM(hashlib.pbkdf2_hmac("sha256", secret, salt, _ROUNDS))
