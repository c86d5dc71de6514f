"""Fuzzes the decoding and verification of NIP frames."""

import contextlib
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from fuzz.parsers.pasted import certificate_der
from fuzz.parsers.target import Target
from roost import Identity
from roost_protocol.documents import JSON, MSGPACK
from roost_protocol.nip import frames, framing, signing
from roost_protocol.nip.errors import NipError
from roost_protocol.nip.verification import Verifier
from roost_protocol.signatures import to_base64url

_ROOT_NID, _AGENT_NID = "urn:nps:org:example.com", "urn:nps:agent:example.com:a"
_ROOT = Identity(bytes(32), _ROOT_NID)
_ISSUERS = {_ROOT_NID: signing.parse_key(_ROOT.public_key)}
_NODE = "nwp://example.com/hub"


def _samples() -> Iterator[bytes]:
    ident = _ROOT.issue(_AGENT_NID, _ROOT.public_key, nodes=["nwp://**/h**", "nwp://a/*"])
    lineage = {"role": "session", "parent_nid": _ROOT_NID, "group_nid": "g", "session_id": "s"}
    extras = {"lineage": lineage, "cert_chain": [to_base64url(certificate_der())]}
    signed = {"signature": ident["signature"]}
    grant = {"scopes": ["nwp:query", "nwp://*/hub"], "expires_at": ident["expires_at"]}
    revoked = {"entries": [{"nid": _AGENT_NID, "serial": "0x1"}], "issued_at": ident["issued_at"]}
    documents: list[dict[str, Any]] = [
        ident,
        ident | extras | {"assurance_level": "attested", "metadata": {"a": [1]}},
        _ROOT.trust("urn:nps:org:example.org", nodes=["nwp://*/**/x", "nwp://**"]),
        _ROOT.revoke(_AGENT_NID),
        _ROOT.revoke(_AGENT_NID, serial="0x1"),
        {"nid": _AGENT_NID, "pub_key": _ROOT.public_key, "metadata": {"nid": 1}, **signed},
        {"issuer_nid": _ROOT_NID, "subject_nid": _AGENT_NID, **grant, **signed},
        {"nid": _AGENT_NID, "reason": None},
        {"issued_by": _ROOT_NID, **revoked, **signed},
    ]
    for fields in documents:
        for encoding in (JSON, MSGPACK):
            yield encoding.encode(fields)
            if frame_type := frames.parse(fields).type:
                yield framing.pack(frame_type, fields, encoding)


def _judge(frame: frames.Frame) -> None:
    verifier = Verifier(_ISSUERS, datetime.now(UTC))
    with contextlib.suppress(NipError):
        match frame:
            case frames.Ident():
                verifier.check_ident(frame, [frames.MAY_CONNECT], _NODE)
            case frames.Trust() | frames.Alpha2Trust():
                verifier.check_trust(frame)
            case frames.Revoke():
                verifier.check_revoke(frame)
            case frames.Crl():
                verifier.check_crl(frame)
            case _:
                frame.is_signed_by(_ISSUERS[_ROOT_NID])


def _check(data: bytes) -> None:
    try:
        frame, _ = frames.decode(data, MSGPACK if data[:1] >= b"\x80" else JSON)
    except NipError as error:
        JSON.encode(error.frame())
        return
    _judge(frame)
    # Sign it again, or a mutated frame would never pass the signature check.
    try:
        frame.raw["signature"] = _ROOT.sign(frame.signed_part(), alpha2=frame.alpha2)
    except ValueError:
        return
    _judge(frame)


TARGETS = {
    "frames": Target(_check, _samples, ("**", "/*", "urn:nps:", "ed25519:", "parent_revoked"))
}
