"""Typed NIP frames. Each also keeps its raw fields, because those are what was signed."""

import re
from collections.abc import Mapping
from datetime import datetime
from typing import Annotated, Any, ClassVar, Literal

import msgspec
from msgspec import Meta, Struct

from roost_protocol.documents import JSON, Encoding
from roost_protocol.nip import framing, signing
from roost_protocol.nip.errors import Fault, NipError

STANDARD_CAPABILITIES = frozenset(
    {
        *("nwp:query", "nwp:action", "nwp:stream", "ncp:stream", "topology:read"),
        *("nop:delegate", "nop:orchestrate", "llm:complete", "llm:context", "llm:stream"),
        *("llm:tool_call", "llm:embed", "llm:rerank"),
    }
)
MAY_CONNECT, MAY_DISCOVER, MAY_CALL = HUB_CAPABILITIES = ("ncp:stream", "nwp:query", "nop:delegate")
"""The capabilities that a hub checks."""
REASONS = (
    *("key_compromise", "ca_compromise", "affiliation_changed", "superseded"),
    *("cessation_of_operation", "parent_revoked"),
)
_NID = re.compile(
    r"urn:nps:(?:(?:agent|node|ca):([\w.-]{1,253}):[\w.-]{1,200}|org:([\w.-]{1,253}))", re.ASCII
)

Time = Annotated[datetime, Meta(tz=True)]
Serial = Annotated[str, Meta(pattern=r"^(0[xX])?[0-9a-fA-F]{1,64}(?![\s\S])")]


def domain_of(nid: str) -> str:
    """Return a NID's domain. Raises ValueError if `nid` is not a NID."""
    if found := _NID.fullmatch(nid):
        return (found[1] or found[2]).lower()
    raise ValueError(f"{nid[:80]!r} is not a NID, such as urn:nps:agent:example.com:name")


def serial_number(serial: str) -> str:
    """Return the canonical form of a serial number."""
    return f"{int(serial, 16):x}"


class Frame(Struct, kw_only=True):
    type: ClassVar[int]
    alpha2: ClassVar[bool] = False
    invalid: ClassVar[Fault] = Fault.MALFORMED
    nid_fields: ClassVar[tuple[str, ...]] = ()
    unsigned: ClassVar[tuple[str, ...]] = ()

    raw: dict[str, Any]

    def signed_part(self) -> dict[str, Any]:
        return {k: v for k, v in self.raw.items() if k not in ("signature", *self.unsigned)}

    def is_signed_by(self, key: bytes) -> bool:
        signature = str(self.raw.get("signature"))
        return signing.verifies(key, signature, self.signed_part(), alpha2=self.alpha2)

    def nids(self) -> set[str]:
        return {nid for name in self.nid_fields if (nid := getattr(self, name)) is not None}


class Scope(Struct):
    nodes: list[str]
    actions: list[str] | None = None
    max_token_budget: int | None = None


class Lineage(Struct):
    role: Literal["group", "session"]
    parent_nid: str | None = None
    group_nid: str | None = None
    session_id: str | None = None


class Ident(Frame, kw_only=True):
    type = framing.IDENT
    nid_fields = ("nid", "issued_by", "parent_nid")
    unsigned = ("metadata", "cert_format", "cert_chain", "ocsp_staple", "node_roles")

    frame: Literal["0x20"]
    nid: str
    pub_key: str
    capabilities: list[str]
    scope: Scope
    issued_by: str
    issued_at: Time
    expires_at: Time
    serial: Serial
    signature: str
    assurance_level: str = ""
    lineage: Lineage | None = None
    cert_chain: list[str] = []

    @property
    def parent_nid(self) -> str | None:
        return self.lineage.parent_nid if self.lineage else None


class Trust(Frame, kw_only=True):
    type = framing.TRUST
    invalid = Fault.TRUST_INVALID
    nid_fields = ("grantor_nid", "grantee_ca", "signer_nid")

    frame: Literal["0x21"]
    grantor_nid: str
    grantee_ca: str
    trust_scope: list[str]
    nodes: list[str]
    issued_at: Time
    expires_at: Time
    serial: Serial
    signer_nid: str
    signature: str


class Revoke(Frame, kw_only=True):
    type = framing.REVOKE
    invalid = Fault.REVOKE_INVALID
    nid_fields = ("target_nid", "signer_nid", "parent_nid")

    frame: Literal["0x22"]
    target_nid: str
    reason: str
    revoked_at: Time
    signer_nid: str
    signature: str
    serial: Serial | None = None
    parent_nid: str | None = None

    def __post_init__(self) -> None:
        if (self.reason == "parent_revoked") != (self.parent_nid is not None):
            raise ValueError("parent_nid goes with the reason parent_revoked, and only with it")

    def check_reason(self) -> None:
        """Report an unknown reason. Call this after the revocation has been applied."""
        if self.reason not in REASONS:
            raise NipError(Fault.REASON_UNKNOWN, "Revoked anyway, as key_compromise")


class Alpha2Ident(Frame, kw_only=True):
    """Its signature does not cover the contents of `metadata`, so they are never read."""

    type, alpha2 = framing.IDENT, True

    nid: str
    pub_key: str
    metadata: dict[str, Any]
    signature: str

    def signed_part(self) -> dict[str, Any]:
        return {name: self.raw[name] for name in ("nid", "pub_key", "metadata")}


class Alpha2Trust(Frame, kw_only=True):
    """Its properties give it the same interface as a Trust of the current form."""

    type, alpha2 = framing.TRUST, True
    invalid = Fault.TRUST_INVALID
    nid_fields = ("grantor_nid", "grantee_ca")
    serial: ClassVar[str] = "0"

    grantor_nid: str = msgspec.field(name="issuer_nid")
    grantee_ca: str = msgspec.field(name="subject_nid")
    scopes: list[str]
    expires_at: Time
    signature: str

    @property
    def signer_nid(self) -> str:
        return self.grantor_nid

    @property
    def trust_scope(self) -> list[str]:
        return [each for each in self.scopes if each in STANDARD_CAPABILITIES]

    @property
    def nodes(self) -> list[str]:
        return [each for each in self.scopes if "://" in each] or ["nwp://**"]

    def signed_part(self) -> dict[str, Any]:
        return {k: self.raw[k] for k in ("issuer_nid", "subject_nid", "scopes", "expires_at")}


class Alpha2Revoke(Frame, kw_only=True):
    """It has no signature, so it is valid only if its sender is allowed to revoke."""

    type, alpha2 = framing.REVOKE, True
    invalid = Fault.REVOKE_INVALID

    nid: str
    reason: str | None
    revoked_at: str | None = None

    def __post_init__(self) -> None:
        # Other documents, such as key files, also have a `nid`. They must not be read as a
        # revocation.
        if extra := self.raw.keys() - {"nid", "reason", "revoked_at"}:
            raise ValueError(f"{min(extra)[:40]} is not a field of an alpha.2 Revoke")


class RevokedEntry(Struct):
    nid: str
    serial: Serial


class Crl(Frame, kw_only=True):
    """A signed list of revoked certificates. It is a document, with no binary header."""

    type = 0
    nid_fields = ("issued_by",)

    issued_by: str
    issued_at: Time
    entries: list[RevokedEntry]
    signature: str


AnyTrust = Trust | Alpha2Trust

# Each type is identified by a field that none of the types after it has.
_SHAPES: dict[str, type[Frame]] = {
    "entries": Crl,
    "issued_by": Ident,
    "grantor_nid": Trust,
    "target_nid": Revoke,
    "pub_key": Alpha2Ident,
    "issuer_nid": Alpha2Trust,
    "reason": Alpha2Revoke,
}
_INVALID = {framing.TRUST: Fault.TRUST_INVALID, framing.REVOKE: Fault.REVOKE_INVALID}


def parse(fields: Mapping[str, Any], frame_type: int | None = None) -> Frame:
    """Convert a map into the type of frame that its fields indicate. Raises NipError."""
    if frame_type is None and "frame" in fields:
        frame_type = {"0x20": 0x20, "0x21": 0x21, "0x22": 0x22}.get(str(fields["frame"]), -1)
    candidates = (shape for name, shape in _SHAPES.items() if name in fields)
    if not (shape := next((s for s in candidates if frame_type in (None, s.type)), None)):
        fault = _INVALID.get(frame_type or 0, Fault.MALFORMED)
        raise NipError(fault, "It lacks the fields of an Ident, Trust or Revoke frame of its type")
    try:
        frame = msgspec.convert({**fields, "raw": dict(fields)}, shape)
        for nid in frame.nids():
            domain_of(nid)
        if isinstance(frame, Ident | Alpha2Ident):
            signing.parse_key(frame.pub_key)
    except ValueError as error:
        raise NipError(shape.invalid, str(error)) from None
    return frame


def decode(data: bytes, encoding: Encoding = JSON) -> tuple[Frame, Encoding]:
    """Decode a frame that has a binary header, or a bare map in `encoding`."""
    if framing.has_header(data):
        frame_type, fields, encoding = framing.unpack(data)
        return parse(fields, frame_type), encoding
    return parse(framing.read_map(data, encoding)), encoding
