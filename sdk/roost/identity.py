"""A NIP identity: an Ed25519 key, and the frames that it signs."""

import os
import secrets
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, Self

import msgspec

from roost import keyfiles
from roost.api import HubApi
from roost.errors import ConfigError
from roost.login import find_login
from roost_protocol import signatures
from roost_protocol.keyfile import Locked
from roost_protocol.nip import frames, signing
from roost_protocol.nip.errors import NipError

Frame = dict[str, Any]

_BINARY_FILE_BYTES = 60
_NINETY_DAYS = timedelta(days=90)


class _KeyFile(Locked, kw_only=True):
    pub_key: str = msgspec.field(name="pubKey")
    nid: str | None = None


class Identity:
    """An Ed25519 key. `nid` is needed only to make frames, and is stored in the key file."""

    def __init__(self, seed: bytes, nid: str | None = None) -> None:
        if len(seed) != signatures.KEY_BYTES:
            raise ConfigError("A private key is 32 bytes, or 64 hex digits")
        try:
            if nid is not None:
                frames.domain_of(nid)
        except ValueError as error:
            raise ConfigError(str(error)) from None
        self.nid = nid
        self._seed = seed
        self._key = signatures.public_key_of(seed)

    @classmethod
    def generate(cls, nid: str | None = None) -> Self:
        return cls(os.urandom(signatures.KEY_BYTES), nid)

    @classmethod
    def from_private_key(cls, key: bytes | str, nid: str | None = None) -> Self:
        try:
            seed = bytes.fromhex(key.strip().removeprefix("0x")) if isinstance(key, str) else key
        except ValueError:
            seed = b""
        return cls(seed, nid)

    @classmethod
    def load(cls, path: keyfiles.PathLike, passphrase: str = "") -> Self:
        """Raises ConfigError for a wrong passphrase or a damaged file."""
        with keyfiles.reading(path) as data:
            # This is the binary format that NIP's Python SDK writes.
            if len(data) == _BINARY_FILE_BYTES and not data.isascii():
                nonce = data[:12].hex()
                return cls(
                    Locked(salt=nonce, iv=nonce, ciphertext=data[12:].hex()).unlock(passphrase)
                )
            stored = keyfiles.decode(data, _KeyFile)
            identity = cls(stored.unlock(passphrase), stored.nid)
            if identity._key != bytes.fromhex(stored.pub_key):
                raise ValueError("its pubKey is not its private key's")
            return identity

    def save(
        self, path: keyfiles.PathLike, passphrase: str = "", *, overwrite: bool = False
    ) -> None:
        fields = msgspec.structs.asdict(Locked.lock(self._seed, passphrase))
        fields |= {"pubKey": self._key.hex(), **({"nid": self.nid} if self.nid else {})}
        keyfiles.write(path, fields, overwrite=overwrite)

    @property
    def public_key(self) -> str:
        return signing.format_key(self._key)

    def sign(self, payload: Mapping[str, Any], *, alpha2: bool = False) -> str:
        """Sign `payload`. With `alpha2`, most of its nested fields are not covered."""
        return signing.sign(self._seed, payload, alpha2=alpha2)

    @staticmethod
    def verify(
        payload: Mapping[str, Any], signature: str, public_key: str, *, alpha2: bool = False
    ) -> bool:
        """Check a signature. Any invalid input returns False rather than raising."""
        try:
            return signing.verifies(
                signing.parse_key(public_key), signature, payload, alpha2=alpha2
            )
        except (ValueError, TypeError, AttributeError):
            return False

    def issue(
        self,
        nid: str,
        public_key: str,
        *,
        capabilities: Sequence[str] = frames.HUB_CAPABILITIES,
        nodes: Sequence[str] = ("*",),
        lifetime: timedelta = _NINETY_DAYS,
    ) -> Frame:
        """Return an Ident for another party's key, with this identity as its issuer."""
        subject = {"nid": nid, "pub_key": public_key, "capabilities": list(capabilities)}
        issuer = {"scope": {"nodes": list(nodes)}, "issued_by": self._own_nid()}
        ident = self._signed(
            {"frame": "0x20", **subject, **issuer, **_validity_fields(lifetime, "0x")}
        )
        return {**ident, "cert_format": "raw-pubkey"}

    def trust(
        self,
        ca_nid: str,
        *,
        capabilities: Sequence[str] = frames.HUB_CAPABILITIES,
        nodes: Sequence[str] = ("nwp://**",),
        lifetime: timedelta = _NINETY_DAYS,
    ) -> Frame:
        """Return a Trust frame for another CA. A hub also needs that CA's Ident, from `issue`."""
        parties = {"grantor_nid": self._own_nid(), "grantee_ca": ca_nid}
        extent = {
            "trust_scope": list(capabilities),
            "nodes": list(nodes),
            **_validity_fields(lifetime, ""),
        }
        return self._signed({"frame": "0x21", **parties, **extent, "signer_nid": self._own_nid()})

    def revoke(
        self, nid: str, *, reason: str = "key_compromise", serial: str | None = None
    ) -> Frame:
        """Return a Revoke frame for one certificate or, without `serial`, for all of the NID's."""
        target = {"target_nid": nid, **({"serial": serial} if serial else {}), "reason": reason}
        signer = {"revoked_at": _time(timedelta()), "signer_nid": self._own_nid()}
        return self._signed({"frame": "0x22", **target, **signer})

    async def enrol(
        self,
        agent_id: str,
        ident: Frame | None = None,
        *,
        url: str | None = None,
        token: str | None = None,
    ) -> None:
        """Assign this identity to one of your agents. Pass `ident` if an issuer certified it."""
        nid, agent_id = ident["nid"] if ident else self._own_nid(), agent_id.lower()
        proof = self._prove(signatures.enrolment_statement(agent_id, nid))
        body = {"nid": nid, "pub_key": self.public_key, "proof": proof, "ident": ident}
        async with HubApi.signed_in(find_login(url, token)) as api:
            await api.request("PUT", f"/api/developer/agents/{agent_id}/identity", body)

    def _prove(self, statement: bytes) -> str:
        return signatures.to_base64(signatures.sign(self._seed, statement))

    def _own_nid(self) -> str:
        if self.nid is None:
            raise ConfigError("This identity has no NID")
        return self.nid

    def _signed(self, fields: Frame) -> Frame:
        frame = {**fields, "signature": self.sign(fields)}
        try:
            frames.parse(frame)
        except NipError as error:
            raise ConfigError(error.message) from None
        return frame


def _time(from_now: timedelta) -> str:
    return (datetime.now(UTC) + from_now).strftime("%Y-%m-%dT%H:%M:%SZ")


def _validity_fields(lifetime: timedelta, serial_prefix: str) -> dict[str, str]:
    serial = serial_prefix + secrets.token_hex(8).upper()
    return {"issued_at": _time(timedelta()), "expires_at": _time(lifetime), "serial": serial}
