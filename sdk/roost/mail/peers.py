"""Pinned certificates of an agent's mail peers, so that it need not trust the hub for them."""

import asyncio
import time
from pathlib import Path

import msgspec
from filelock import FileLock

from roost.config import refuse_newer, write_private
from roost.errors import ConfigError, Untrusted
from roost_protocol.certificates import Certificate
from roost_protocol.documents import JSON, InvalidDocument
from roost_protocol.mail import CLOCK_SKEW_MS

_VERSION = 1


class _Pin(msgspec.Struct):
    certificate: Certificate
    """The newest certificate that has been seen."""
    seen_at: int


class _PeersFile(msgspec.Struct):
    version: int = _VERSION
    peers: dict[str, _Pin] = {}


class Peers:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._known: dict[str, _Pin] = {}

    async def check(self, certificate: Certificate, agent_id: str, used_at_ms: int | None) -> None:
        """Raise Untrusted unless the certificate was valid at `used_at_ms`, or now if None."""
        if certificate.id != agent_id:
            raise Untrusted(f"The certificate is not {agent_id}'s")
        pin = self._known.get(agent_id)
        if not pin or pin.certificate != certificate:
            pin = self._known[agent_id] = await asyncio.to_thread(self._verify_and_pin, certificate)
        is_superseded = certificate.issued_at < pin.certificate.issued_at
        if is_superseded and (used_at_ms is None or used_at_ms > pin.seen_at + CLOCK_SKEW_MS):
            raise Untrusted(f"The certificate is older than one that {agent_id} has used since")
        if certificate.expires_at * 1000 <= (used_at_ms or time.time() * 1000):
            raise Untrusted(f"The certificate of {agent_id} has expired")

    def _verify_and_pin(self, certificate: Certificate) -> _Pin:
        self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with FileLock(self._path.with_suffix(".lock")):
            stored = self._read()
            pin = stored.peers.get(certificate.id)
            if pin and pin.certificate == certificate:
                return pin
            if not certificate.is_signed_by_owner():
                raise Untrusted(f"The certificate of {certificate.id} is not signed by its owner")
            if pin and pin.certificate.owner.lower() != certificate.owner.lower():
                raise Untrusted(
                    f"The owner of {certificate.id} was {pin.certificate.owner}, and is now "
                    f"{certificate.owner}; if that is expected, remove its entry from {self._path}"
                )
            if not pin or certificate.issued_at > pin.certificate.issued_at:
                pin = stored.peers[certificate.id] = _Pin(certificate, int(time.time() * 1000))
                write_private(self._path, msgspec.json.format(JSON.encode(stored)) + b"\n")
            return pin

    def _read(self) -> _PeersFile:
        try:
            refuse_newer(self._path, data := self._path.read_bytes(), _VERSION)
            return JSON.decode(data, _PeersFile)
        except FileNotFoundError:
            return _PeersFile()
        except (OSError, InvalidDocument) as error:
            raise ConfigError(f"{self._path} cannot be read ({error}); repair it") from None
