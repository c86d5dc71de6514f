"""What the hub has accepted about each NID: certificates, grants of trust and revocations."""

import asyncio
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Literal

import msgspec

from roost_hub.core.errors import Refusal
from roost_hub.core.settings import Settings
from roost_hub.store.client import Store
from roost_hub.store.script import Script
from roost_protocol.codes import ErrorCode
from roost_protocol.nip.frames import Alpha2Trust, AnyTrust, Ident, Trust, parse, serial_number
from roost_protocol.nip.signing import parse_key
from roost_protocol.nip.verification import EVERY_SERIAL, NidRecord, Revocation, Verifier

# These two quotas apply to each pair of an issuer and a NID.
_MAX_FRAMES = 100
_MAX_REVOKED_SERIALS = 2000
# The longest chain is a session, its group or a delegate, their CA, and that CA's grantor.
_LONGEST_CHAIN = 4


class _Added(msgspec.Struct):
    outcome: Literal["added", "over_quota"]


class _AddRecord(Script[_Added]):
    """Replaces fields of a NID's hash with a new one, and counts it against its issuer's quota.

    Each issuer has a counter of its own, so that no issuer can crowd out another.
    """

    file = "add_record.lua"
    field: str
    value: bytes
    replaces: tuple[str, ...]
    counter: str
    quota: int


class _Claimed(msgspec.Struct):
    outcome: Literal["claimed", "conflict"]


class _ClaimNid(Script[_Claimed]):
    """Compares a NID's holder with the expected one, and replaces it if they match."""

    file = "claim_nid.lua"
    previous_holder: str
    agent_id: str


class CertificateStore:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store = store
        pairs = (each.partition("=") for each in settings.nip_issuers)
        self.issuers = {nid: parse_key(key) for nid, _, key in pairs}

    async def verifier_for(self, nids: Iterable[str]) -> Verifier:
        """A verifier with the records of these NIDs, and of the NIDs in their chains of trust."""
        verifier, wanted = Verifier(self.issuers, datetime.now(UTC)), set(nids)
        for _ in range(_LONGEST_CHAIN):
            found = await asyncio.gather(*map(self._read, wanted))
            verifier.records.update(zip(wanted, found, strict=True))
            frames = (frame for each in found for frame in (*each.idents, *each.trusts))
            wanted = {nid for frame in frames for nid in frame.nids()} - verifier.records.keys()
        return verifier

    async def _read(self, nid: str) -> NidRecord:
        records, fields = NidRecord(), await self._store.fields(self._key(nid))
        for name, value in fields.items():
            kind, *details = name.split(" ")
            if kind == "revoked":
                records.revocations.add(Revocation(nid, *details))
            elif kind in ("ident", "trust"):
                match parse(msgspec.json.decode(value)):
                    case Ident() as ident:
                        records.idents.append(ident)
                    case Trust() | Alpha2Trust() as trust:
                        records.trusts.append(trust)
        return records

    async def file(self, frame: Ident | AnyTrust, verifier: Verifier) -> None:
        """Store a verified frame, and drop its issuer's expired frames about the same NID."""
        nid = frame.nid if isinstance(frame, Ident) else frame.grantee_ca
        known, field = verifier.records[nid], _field_for(frame)
        others = {_field_for(each): each for each in (*known.idents, *known.trusts)}
        if field in others and others[field].expires_at >= frame.expires_at:
            return
        prefix = field.rpartition(" ")[0] + " "
        expired = [
            f for f, e in others.items() if f.startswith(prefix) and e.expires_at < verifier.now
        ]
        # A signed frame may hold integers of over 64 bits, which orjson cannot write or read back.
        signed = msgspec.json.encode({**frame.signed_part(), "signature": frame.signature})
        await self._add(nid, _MAX_FRAMES, field, signed, *expired)

    async def revoke(self, revocation: Revocation) -> None:
        field = f"revoked {revocation.issuer} {revocation.serial}"
        most = _MAX_REVOKED_SERIALS + (revocation.serial == EVERY_SERIAL)
        await self._add(revocation.nid, most, field, b"")

    async def _add(self, nid: str, most: int, field: str, value: bytes, *replaced: str) -> None:
        counter = f"count {field.rpartition(' ')[0]}"
        script = _AddRecord(field, value, replaced, counter, most)
        if (await self._store.run(self._key(nid), script)).outcome == "over_quota":
            raise Refusal(ErrorCode.QUOTA_EXCEEDED, f"That issuer has filed too much about {nid}")

    async def holder(self, nid: str) -> str:
        """The agent that last claimed the NID, or "". Its enrolment says if the claim holds."""
        return str((await self._store.command("HGET", self._key(nid), "agent") or b"").decode())

    async def claim(self, nid: str, previous_holder: str, agent_id: str) -> bool:
        result = await self._store.run(self._key(nid), _ClaimNid(previous_holder, agent_id))
        return result.outcome == "claimed"

    def _key(self, nid: str) -> str:
        return self._store.key(f"nid:{nid}")


def _field_for(frame: Ident | AnyTrust) -> str:
    kind = f"ident {frame.issued_by}" if isinstance(frame, Ident) else f"trust {frame.grantor_nid}"
    return f"{kind} {serial_number(frame.serial)}"
