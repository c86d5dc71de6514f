"""Test data from other implementations. NIP's is the Neural Protocol Suite's, by LabAcacia."""

import base64
import hashlib
import json
from datetime import UTC, datetime

import msgspec
import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import Encoding
from eth_account.messages import encode_typed_data
from eth_utils import keccak

from roost import Identity, InboxKeys
from roost.mail.messages import open_message
from roost.mail.peers import Peers
from roost_protocol.certificates import Certificate
from roost_protocol.documents import JSON, MSGPACK
from roost_protocol.frames import InboxMessage
from roost_protocol.mail import Envelope, request_digest
from roost_protocol.nip import assurance, frames, framing, revocation, scope, signing
from roost_protocol.nip.errors import NipError
from roost_protocol.nip.verification import Revocation, Verifier
from tests.support.issuers import ROOT, resigned

pytestmark = pytest.mark.system

NOW = datetime(2026, 4, 10, 0, 30, tzinfo=UTC)
TIERS = ["json", "msgpack", "binary_vector.v1"]


@pytest.fixture
def load(vectors):
    return lambda name: json.loads((vectors / name).read_text())


def check_each(document, run):
    """Check each vector. `run` returns its results by name, or raises the expected error."""
    assert document["vectors"]
    for vector in document["vectors"]:
        expected = vector["expected"]
        try:
            found = run(vector["input"])
        except NipError as error:
            found = {"error": error.code, "status": error.status}
        compared = found.keys() & expected.keys()
        assert compared, vector["id"]
        assert found.get("error") == expected.get("error"), (vector["id"], found)
        assert {k: found[k] for k in compared} == {k: expected[k] for k in compared}, vector["id"]


async def test_inbox(load, tmp_path):
    data, keys = load("inbox/vectors.json"), {}
    for name, agent in data["agents"].items():
        certificate = msgspec.convert(agent["register_body"], Certificate)
        typed = encode_typed_data(full_message=certificate.typed_data())
        assert "0x" + keccak(b"\x19" + b"".join(typed)).hex() == agent["eip712_digest"]
        assert certificate.is_signed_by_owner()
        assert certificate.signed_by(bytes.fromhex(data["owner_private_key"][2:])) == certificate
        secrets = (base64.b64decode(agent[field]) for field in ("sign_seed_b64", "enc_sk_b64"))
        keys[name] = InboxKeys(certificate.agent_id, *secrets)
        assert keys[name]._matches(certificate)

    wire = data["message"]["send_body"]
    envelope = Envelope.from_wire(**wire)
    header = envelope.parsed_header()
    assert JSON.encode(header) == envelope.header
    assert keys["a"]._prove(envelope.header + envelope.ciphertext) == wire["signature_b64"]
    sender = data["agents"]["a"]["register_body"]
    entry = InboxMessage(header.message_id, **wire, sender_certificate=sender)
    mail = await open_message(entry, keys["b"], Peers(tmp_path / "peers"))
    assert mail.payload == data["message"]["payload"]

    for each in data["requests"]:
        signed = each["method"], each["path"], str(each["timestamp_ms"]), each["body"].encode()
        assert request_digest(*signed) == hashlib.sha256(each["canonical"].encode()).digest()
        assert keys[each["signer"]]._prove(request_digest(*signed)) == each["signature_b64"]


async def test_a_hub_registers_the_inbox_certificates(load, scene, hub):
    for agent in load("inbox/vectors.json")["agents"].values():
        found = await scene.json(hub, "POST", "/v1/agents/register", agent["register_body"], {})
        assert found.items() >= agent["register_body"].items()


def test_alpha2(load, tmp_path):
    data = load("nip/alpha2.json")
    keys = {
        name: Identity.from_private_key(k["private_key_hex"]) for name, k in data["keys"].items()
    }
    for name, key in data["keys"].items():
        raw = signing.parse_key(keys[name].public_key)
        assert signing.format_key(raw, alpha2=True) == key["pub_key_string"]

    for each in [*data["signing"], *(frame for frame in data["frames"] if "key" in frame)]:
        assert signing.canonical(each["payload"], alpha2=True).hex() == each["signed_hex"], each[
            "id"
        ]
        assert keys[each["key"]].sign(each["payload"], alpha2=True) == each["signature"]
    for each in data["frames"]:
        for tier, encoding in {"json": JSON, "msgpack": MSGPACK}.items():
            wire = bytes.fromhex(each[f"{tier}_frame_hex"])
            assert framing.pack(each["frame_type"], each["dict"], encoding) == wire, each["id"]
            frame, _ = frames.decode(wire)
            assert (frame.raw, frame.alpha2) == (each["dict"], True)
            assert "key" not in each or frame.is_signed_by(
                signing.parse_key(keys[each["key"]].public_key)
            )
    for each in data["verification"]:
        key = data["keys"][each["key"]]["pub_key_string"]
        verified = Identity.verify(each["payload"], each["signature"], key, alpha2=True)
        assert verified == each["sdk_verifies"], each["id"]

    for each in data["extended_header"]:
        fields = {"nid": each["nid"], "reason": "x" * 70000, "revoked_at": None}
        wire = bytes.fromhex(each["header_hex"]) + [JSON, MSGPACK][
            TIERS.index(each["tier"])
        ].encode(fields)
        assert hashlib.sha256(wire).hexdigest() == each["frame_sha256"]
        assert framing.unpack(wire, cap=2**20)[:2] == (each["frame_type"], fields)

    (path := tmp_path / "key").write_text(data["key_file"]["file_text"])
    loaded = Identity.load(path, data["key_file"]["passphrase"])
    assert loaded.public_key == keys[data["key_file"]["key"]].public_key


def test_frame_headers(load):
    def run(given):
        if "header_hex" in given:
            header = framing.Header.decode(bytes.fromhex(given["header_hex"]))
            flags = {"ext": header.extended, "enc": header.encrypted, "final": header.final}
            flags["tier"] = TIERS[header.tier]
            return {"frame_type": header.frame_type, "flags": flags, "payload_len": header.length}
        flags = given["flags"]
        fields = given["frame_type"], TIERS.index(flags["tier"]), given["payload_len"]
        data = framing.Header(*fields, flags["final"], flags["enc"], flags["ext"]).encode()
        return {"header_hex": data.hex(), "header_len": len(data)}

    check_each(load("nip/frame_header_vectors.json"), run)


def test_scopes(load):
    def run(given):
        asked, granted = given["request"], msgspec.convert(given["scope"], frames.Scope)
        scope.check_scope(granted, asked["node"], asked["action"], asked.get("estimated_cgn", 0))
        return {"match": True}

    check_each(load("nip/scope_matching_vectors.json"), run)


def trusting(*nids):
    """The vectors' signatures are placeholders, so one key of ours stands for each issuer."""
    return Verifier(dict.fromkeys(nids, signing.parse_key(ROOT.public_key)), NOW)


def x509_with(extension):
    key, name = Ed25519PrivateKey.generate(), x509.Name([])
    level = bytes([0x0A, 1, assurance.LEVELS.index(extension["value"])])
    value = x509.UnrecognizedExtension(x509.ObjectIdentifier(extension["oid"]), level)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, NOW, NOW)
    der = builder.add_extension(value, critical=False).sign(key, None).public_bytes(Encoding.DER)
    return base64.urlsafe_b64encode(der).decode()


def test_idents(load):
    def run(given):
        fields = given.get("ident_frame") or given["ident_frame_after_tamper"]
        signed = frames.parse(fields).signed_part()
        if "ident_frame_after_tamper" in given:
            before = {k: v for k, v in signed.items() if k != "lineage"}
            if purpose := given.get("originally_signed_purpose"):
                before["lineage"] = signed["lineage"] | {"purpose": purpose}
            signed = before
        chain = [x509_with(given["x509_extension"])] if "x509_extension" in given else []
        ident = frames.parse(fields | {"signature": ROOT.sign(signed), "cert_chain": chain})
        trusting(ident.issued_by).check_ident(ident)
        text = signing.canonical(ident.signed_part()).decode()
        return {
            "canonical_for_signing": text,
            "lineage_keys_in_canonical_order": list(json.loads(text).get("lineage", ())),
            "assurance_level_effective": assurance.assurance_of(ident),
        }

    check_each(load("nip/ident_signature_vectors.json"), run)


def test_revokes(load):
    def run(given):
        if prior := given.get("prior_revoke_applied"):
            ident = frames.parse(resigned(ROOT, given["subsequent_ident_frame"]))
            verifier = trusting(ident.issued_by)
            serial = frames.serial_number(prior["serial"])
            verifier.records[ident.nid].revocations.add(
                Revocation(ident.nid, ident.issued_by, serial)
            )
            return verifier.check_ident(ident)
        revoke = frames.parse(resigned(ROOT, given["revoke_frame"]))
        issuer = given.get("target_issuing_ca", revoke.signer_nid)
        verifier = trusting(issuer, *([revoke.signer_nid] if ":org:" in revoke.signer_nid else []))

        def hold(nid, **fields):
            issued = resigned(ROOT, ROOT.issue(nid, ROOT.public_key), issued_by=issuer, **fields)
            verifier.records[nid].idents.append(frames.parse(issued))

        lineage = given.get("session_lineage") or given.get("session_actual_lineage")
        for serial in given.get("known_serials_for_target", [revoke.serial or "0x1"]):
            hold(revoke.target_nid, serial=serial, **({"lineage": lineage} if lineage else {}))
        if capabilities := given.get("operator_capabilities"):
            hold(revoke.signer_nid, capabilities=capabilities)
        (revoked,) = verifier.check_revoke(revoke)
        assert revoked[:2] == (revoke.target_nid, issuer)
        revoke.check_reason()
        text = signing.canonical(revoke.signed_part()).decode()
        return {"canonical_for_signing": text, "signer_authorised": True, "response_frame": None}

    check_each(load("nip/revoke_frame_vectors.json"), run)


def test_revocation_policy(load):
    def run(given):
        def source(name, outcome):
            return lambda: consulted.append(name) or {"good": False, "revoked": True}.get(outcome)

        consulted = []
        sources = {
            e["source"]: source(e["source"], e["outcome"]) for e in reversed(given["sources"])
        }
        policy = {"required": given["revocation_mode"] == "required"}
        try:
            revocation.check_sources(sources, ocsp_fail_open=given["ocsp_fail_open"], **policy)
        except NipError as error:
            return {"valid": False, "error": error.code, "consulted_sources": consulted}
        return {"valid": True, "consulted_sources": consulted}

    check_each(load("nip/revocation_policy_vectors.json"), run)


def test_signed_crls(load):
    def run(given):
        crl = frames.parse({**given["body"], "signature": given["signature"]})
        if seed := given.get("private_seed_hex"):
            assert Identity.from_private_key(seed).sign(given["body"]) == given["signature"]
        return {
            "canonical_for_signing": signing.canonical(crl.signed_part()).decode(),
            "signature_valid": crl.is_signed_by(signing.parse_key(given["public_key"])),
        }

    check_each(load("nip/signed_crl_vectors.json"), run)
