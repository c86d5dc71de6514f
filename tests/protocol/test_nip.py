import contextlib
import json
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from roost import ConfigError, Identity
from roost_protocol.documents import JSON, MSGPACK
from roost_protocol.nip import frames, framing, scope
from roost_protocol.nip.errors import NipError
from roost_protocol.nip.signing import canonical, parse_key
from roost_protocol.nip.verification import Revocation, Verifier
from tests.support.issuers import OTHER_ROOT, ROOT, resigned

NID = "urn:nps:agent:example.com:a"
IDENT = ROOT.issue(NID, OTHER_ROOT.public_key)
FRAMES = [IDENT, ROOT.trust(OTHER_ROOT.nid), ROOT.revoke(NID)]

values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.binary(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=5,
)


@pytest.fixture
def verifier():
    return Verifier({ROOT.nid: parse_key(ROOT.public_key)}, datetime.now(UTC))


@pytest.mark.parametrize("encoding", [JSON, MSGPACK])
@pytest.mark.parametrize("fields", FRAMES)
def test_a_frame_and_its_signature_survive_either_encoding(fields, encoding):
    frame, found = frames.decode(framing.pack(int(fields["frame"], 16), fields, encoding))
    assert (frame.raw, found) == (fields, encoding)
    assert frame.is_signed_by(parse_key(ROOT.public_key))


@pytest.mark.parametrize(
    ("data", "code"),
    [
        (b"\x20\x04\x00", "NPS-CLIENT-BAD-FRAME"),
        (b"\x20\x04\x00\x03{}", "NPS-CLIENT-BAD-FRAME"),
        (b"\x20\x04\x00\x02{} ", "NPS-CLIENT-BAD-FRAME"),
        (b"\x20\x04\x00\x02[]", "NPS-CLIENT-BAD-FRAME"),
        (b"\x20\x07\x00\x02{}", "NCP-FRAME-FLAGS-INVALID"),
        (b"\x20\x00\x00\x02{}", "NCP-FRAME-FLAGS-INVALID"),
        (b"\x20\x0c\x00\x02{}", "NCP-ENCODING-UNSUPPORTED"),
        (b"\x20\x06\x00\x02{}", "NCP-ENCODING-UNSUPPORTED"),
        (b"\x01\x04\x00\x02{}", "NCP-FRAME-UNKNOWN-TYPE"),
        (b"\x20\x84\x00\x01\x00\x00\x00\x00{}", "NCP-FRAME-PAYLOAD-TOO-LARGE"),
    ],
)
def test_a_bad_header_gets_its_code(data, code):
    with pytest.raises(NipError, match=code):
        framing.unpack(data)


@pytest.mark.parametrize("length", [b"\0\0\0\2\0\0", b"\0\0\0\0\0\2"])
def test_both_extended_layouts_are_read_and_reserved_bits_ignored(length):
    assert framing.unpack(b"\x22\xf4" + length + b"{}") == (0x22, {}, JSON)


@given(st.sampled_from(FRAMES), st.sampled_from([*IDENT, "lineage", "cert_chain", "nodes"]), values)
def test_a_changed_frame_is_never_taken_for_the_original(fields, name, value):
    verifier = Verifier({ROOT.nid: parse_key(ROOT.public_key)}, datetime.now(UTC))
    checks = {frames.Ident: verifier.check_ident, frames.Trust: verifier.check_trust}
    with contextlib.suppress(NipError):
        frame = frames.parse({**fields, name: value})
        checks.get(type(frame), verifier.check_revoke)(frame)
        assert name in frame.unsigned or fields.get(name) == value


@given(st.binary(max_size=40), st.sampled_from([b"\x20\x04", b"\x21\x05", b"\x22\x84", b""]))
def test_any_bytes_give_a_frame_or_a_nip_error(data, start):
    with contextlib.suppress(NipError):
        assert isinstance(frames.decode(start + data)[0], frames.Frame)


@given(values, values, values)
def test_verify_is_false_and_never_raises(payload, signature, key):
    assert Identity.verify(payload, signature, key) is False
    assert Identity.verify(payload, IDENT["signature"], ROOT.public_key) is False


def test_canonical_json():
    payload = {"\uffff": 1.0, "😀": [1e-07, 10**21], "a": {"a": "é\n", "b": None}}
    tail = '"😀":[1e-7,1e+21],"\uffff":1}'
    assert canonical(payload).decode() == '{"a":{"a":"é\\n","b":null},' + tail
    assert canonical(payload, alpha2=True).decode() == '{"a":{"a":"é\\n"},' + tail


@pytest.mark.parametrize(
    ("pattern", "node", "in_ident", "in_trust"),
    [
        ("nwp://h/*", "nwp://h/a", True, True),
        ("nwp://h/*", "nwp://h/a/b", True, False),
        ("nwp://h/*", "nwp://host/a", False, False),
        ("nwp://h/**/z", "nwp://h/a/b/z", True, True),
        ("nwp://h" + "/**" * 2 + "/z", "nwp://h/a/b/y", False, False),
        ("nwp://*/a", "nwp://h/a", False, True),
        ("nwp://h.x/a", "nwp://hax/a", False, False),
    ],
)
def test_a_star_means_one_thing_in_each_frame(pattern, node, in_ident, in_trust):
    assert scope.ident_covers([pattern], node) == in_ident
    assert scope.trust_covers([pattern], node) == in_trust


def test_no_pattern_in_an_ident_takes_long():
    assert not scope.ident_covers(["**" * 5000 + "!"], "nwp://host/agents/" + "a" * 36)


def test_a_grantor_gives_only_what_its_own_certificate_has(verifier):
    own = ROOT.issue(ROOT.nid, ROOT.public_key, capabilities=["nwp:query"])
    verifier.records[ROOT.nid].idents.append(frames.parse(own))
    modest = frames.parse(ROOT.trust(OTHER_ROOT.nid, capabilities=["nwp:query"]))
    verifier.check_trust(modest)
    with pytest.raises(NipError, match="SCOPE-EXCEEDS-GRANTOR"):
        verifier.check_trust(frames.parse(ROOT.trust(OTHER_ROOT.nid)))
    verifier.now += timedelta(days=91)
    with pytest.raises(NipError, match="GRANTOR-REVOKED"):
        verifier.check_trust(modest)


def test_a_session_is_revoked_with_its_parent(verifier):
    group = "urn:nps:agent:example.com:group"
    lineage = {"role": "session", "parent_nid": group, "group_nid": group, "session_id": "s"}
    session = frames.parse(resigned(ROOT, IDENT, lineage=lineage))
    assert "ncp:stream" in verifier.check_ident(session)
    verifier.records[group].revocations.add(Revocation(group, ROOT.nid))
    with pytest.raises(NipError, match="PARENT-REVOKED"):
        verifier.check_ident(session)


def test_a_key_file_is_private_never_overwritten_and_checked(tmp_path):
    ROOT.save(path := tmp_path / "key.json", "pass é")
    saved = path.read_text()
    loaded = Identity.load(path, "pass é")
    assert (loaded.nid, loaded.public_key) == (ROOT.nid, ROOT.public_key)
    assert path.stat().st_mode & 0o777 == 0o600
    with pytest.raises(ConfigError, match="exists"):
        OTHER_ROOT.save(path)
    with pytest.raises(ConfigError, match="passphrase"):
        Identity.load(path, "wrong")
    assert path.read_text() == saved

    for damage in ({"version": 0}, {"pubKey": "00" * 32}, {"iv": "?"}, {"salt": None}):
        path.write_text(json.dumps(json.loads(saved) | damage))
        with pytest.raises(ConfigError, match="damaged"):
            Identity.load(path, "pass é")
