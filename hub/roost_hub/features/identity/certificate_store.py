"""What the hub has accepted about each NID: certificates, grants of trust and revocations."""

import asyncio
from collections.abc import Iterable
from datetime import UTC, datetime

import msgspec

from roost_hub.core.errors import Refusal
from roost_hub.core.settings import Settings
from roost_hub.store.client import Store
from roost_hub.store.old_script import Script
from roost_protocol.codes import ErrorCode
from roost_protocol.nip.frames import Alpha2Trust, AnyTrust, Ident, Trust, parse, serial_number
from roost_protocol.nip.signing import parse_key
from roost_protocol.nip.verification import EVERY_SERIAL, Dossier, Revocation, Verifier

_FILE = Script("features/identity/file")
_CLAIM = Script("features/identity/claim")

# For each issuer and NID.
_MOST_FRAMES = 100
_MOST_REVOKED_SERIALS = 2000
_STEPS_TO_A_ROOT = 4  # A session, its group or a delegate, their CA, and the CA's grantor.


class CertificateStore:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store = store
        self._key = store.keys.dossier
        pairs = (each.partition("=") for each in settings.nip_issuers)
        self.issuers = {nid: parse_key(key) for nid, _, key in pairs}

    async def verifier_for(self, nids: Iterable[str]) -> Verifier:
        """One that knows of these NIDs, and of those that vouch for them."""
        verifier, wanted = Verifier(self.issuers, datetime.now(UTC)), set(nids)
        for _ in range(_STEPS_TO_A_ROOT):
            found = await asyncio.gather(*map(self._read, wanted))
            verifier.dossiers.update(zip(wanted, found, strict=True))
            frames = (frame for each in found for frame in (*each.idents, *each.trusts))
            wanted = {nid for frame in frames for nid in frame.nids()} - verifier.dossiers.keys()
        return verifier

    async def _read(self, nid: str) -> Dossier:
        dossier, fields = Dossier(), await self._store.fields(self._key(nid))
        for name, value in fields.items():
            kind, *details = name.split(" ")
            if kind == "revoked":
                dossier.revocations.add(Revocation(nid, *details))
            elif kind in ("ident", "trust"):
                match parse(msgspec.json.decode(value)):
                    case Ident() as ident:
                        dossier.idents.append(ident)
                    case Trust() | Alpha2Trust() as trust:
                        dossier.trusts.append(trust)
        return dossier

    async def file(self, frame: Ident | AnyTrust, verifier: Verifier) -> None:
        """Keep a frame that has been checked, in place of its issuer's expired ones."""
        nid = frame.nid if isinstance(frame, Ident) else frame.grantee_ca
        known, field = verifier.dossiers[nid], _field_for(frame)
        others = {_field_for(each): each for each in (*known.idents, *known.trusts)}
        if field in others and others[field].expires_at >= frame.expires_at:
            return
        alike = field.rpartition(" ")[0] + " "
        expired = [
            f for f, e in others.items() if f.startswith(alike) and e.expires_at < verifier.now
        ]
        signed = msgspec.json.encode({**frame.signed_part(), "signature": frame.signature})
        await self._add(nid, _MOST_FRAMES, field, signed, *expired)

    async def revoke(self, revocation: Revocation) -> None:
        field = f"revoked {revocation.issuer} {revocation.serial}"
        most = _MOST_REVOKED_SERIALS + (revocation.serial == EVERY_SERIAL)
        await self._add(revocation.nid, most, field, b"")

    async def _add(self, nid: str, most: int, field: str, value: bytes, *replaced: str) -> None:
        counter = f"count {field.rpartition(' ')[0]}"
        if not await self._store.run_positional(
            _FILE, self._key(nid), counter, most, field, value, *replaced
        ):
            raise Refusal(ErrorCode.QUOTA_EXCEEDED, f"That issuer has filed too much about {nid}")

    async def holder(self, nid: str) -> str:
        """The agent that last claimed it, if any. That agent's enrolment says if it still does."""
        return str((await self._store.command("HGET", self._key(nid), "agent") or b"").decode())

    async def claim(self, nid: str, previous_holder: str, agent_id: str) -> bool:
        return bool(
            await self._store.run_positional(_CLAIM, self._key(nid), previous_holder, agent_id)
        )


def _field_for(frame: Ident | AnyTrust) -> str:
    kind = f"ident {frame.issued_by}" if isinstance(frame, Ident) else f"trust {frame.grantor_nid}"
    return f"{kind} {serial_number(frame.serial)}"
