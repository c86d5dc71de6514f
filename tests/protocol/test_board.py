import base64
import functools
import json
from datetime import UTC, datetime, timedelta

import msgspec
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives import serialization as forms
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa
from cryptography.x509.oid import NameOID
from hypothesis import given, settings
from hypothesis import strategies as st

from roost_protocol.board import pem
from roost_protocol.board.proofs import Proof, Revision, Unproven, signers_of
from roost_protocol.board.signing import SIGNATURE_HEADER, SignedRequest
from roost_protocol.board.subjects import masked, subject_of
from roost_protocol.board.trust import is_trusted
from roost_protocol.keyfile import WrongPassphrase

NOW = datetime.now(UTC)
DAY = timedelta(days=1)
PEM, DER = forms.Encoding.PEM, forms.Encoding.DER
OIDS = {
    "C": NameOID.COUNTRY_NAME,
    "CN": NameOID.COMMON_NAME,
    "O": NameOID.ORGANIZATION_NAME,
    "OU": NameOID.ORGANIZATIONAL_UNIT_NAME,
    "serial": NameOID.SERIAL_NUMBER,
    "UID": NameOID.USER_ID,
}


@functools.cache
def rsa_key():
    return rsa.generate_private_key(65537, 2048)


def der(tag, content):
    size = len(content)
    digits = size.to_bytes((size.bit_length() + 7) // 8)
    return (
        bytes([tag])
        + (bytes([size]) if size < 128 else bytes([128 + len(digits)]) + digits)
        + content
    )


class KeyPair:
    """A key and its certificate."""

    def __init__(
        self, issuer=None, *, key=None, ca=None, depth=None, days=9, extra=None, **subject
    ):
        self.key = key or ec.generate_private_key(ec.SECP256R1())
        subject = subject or {"CN": f"holder {x509.random_serial_number()}"}
        self.name = x509.Name([x509.NameAttribute(OIDS[k], v) for k, v in subject.items()])
        self.issuer = issuer or self
        term = NOW - 9 * DAY, NOW + days * DAY
        builder = x509.CertificateBuilder(
            self.issuer.name, self.name, self.key.public_key(), 1, *term
        )
        if ca is not None:
            builder = builder.add_extension(x509.BasicConstraints(ca, depth), critical=True)
        if extra:
            builder = builder.add_extension(extra, critical=True)
        self.certificate = builder.sign(self.issuer.key, hashes.SHA256())

    def as_version_1(self):
        """cryptography makes only version 3, so the version field is cut out here."""
        fields = self.certificate.tbs_certificate_bytes.partition(b"\xa0\x03\x02\x01\x02")[2]
        signed = der(0x30, fields)
        signature = self.issuer.key.sign(signed, ec.ECDSA(hashes.SHA256()))
        algorithm = bytes.fromhex("300a06082a8648ce3d040302")
        whole = der(0x30, signed + algorithm + der(3, b"\0" + signature))
        self.certificate = x509.load_der_x509_certificate(whole)
        assert self.certificate.version is x509.Version.v1
        return self


SAMPLE = KeyPair(CN="ann")
SAMPLE_PEM = pem.certificates_pem([SAMPLE.certificate])
PASTED_FORMS = {
    "clean": lambda text: text,
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "escaped": lambda text: text.replace("\n", "\\n"),
    "json": json.dumps,
    "one line": lambda text: text.replace("\n", " "),
    "quoted mail": lambda text: "Here:\n> " + text.replace("\n", "\n> "),
    "dashes": lambda text: text.replace("--", "\u2014"),
    "bare": lambda text: "".join(text.splitlines()[1:-1]),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "latin-1 around": lambda text: f"Caf\xe9\n{text}".encode("latin-1"),
    "der": lambda text: base64.b64decode("".join(text.splitlines()[1:-1])),
}


def private_pem(key, form=forms.PrivateFormat.PKCS8, passphrase=None):
    lock = forms.BestAvailableEncryption(passphrase) if passphrase else forms.NoEncryption()
    return key.private_bytes(PEM, form, lock).decode()


@pytest.mark.parametrize("paste", PASTED_FORMS.values(), ids=PASTED_FORMS)
def test_pem_is_read_as_people_paste_it(paste):
    public = SAMPLE.key.public_key()
    public_pem = rsa_key().public_key().public_bytes(PEM, forms.PublicFormat.SubjectPublicKeyInfo)
    assert pem.read_certificates(paste(SAMPLE_PEM)) == [SAMPLE.certificate]
    assert pem.read_public_key(paste(public_pem.decode())) == rsa_key().public_key()
    assert pem.read_private_key(paste(private_pem(SAMPLE.key))).public_key() == public


def test_a_bundle_gives_each_reader_its_own_blocks():
    other = KeyPair().certificate
    bundle = SAMPLE_PEM + private_pem(SAMPLE.key) + pem.certificates_pem([other])
    assert pem.read_certificates(bundle) == [SAMPLE.certificate, other]
    assert pem.read_private_key(bundle).public_key() == SAMPLE.key.public_key()


@pytest.mark.parametrize(
    "form", [forms.PrivateFormat.PKCS8, forms.PrivateFormat.TraditionalOpenSSL]
)
def test_a_locked_key_needs_its_passphrase(form):
    locked = private_pem(SAMPLE.key, form, "sésame".encode())
    assert pem.read_private_key(locked, "sésame").public_key() == SAMPLE.key.public_key()
    for wrong in ("", "sesame"):
        with pytest.raises(WrongPassphrase):
            pem.read_private_key(locked, wrong)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (" \n", "is empty"),
        ("hello, world!", "no BEGIN CERTIFICATE line"),
        (SAMPLE_PEM[:200], "cut short"),
        (SAMPLE_PEM[:93] + SAMPLE_PEM[158:], "not a whole X.509"),
        (SAMPLE_PEM.replace("MI", "M!", 1), "not Base64"),
        (private_pem(SAMPLE.key), "holds a private key, not a certificate"),
    ],
    ids=["empty", "prose", "cut", "line lost", "stray sign", "key"],
)
def test_what_is_no_certificate_is_named(text, cause):
    with pytest.raises(ValueError, match=cause):
        pem.read_certificates(text)


@st.composite
def damaged(draw):
    key = SAMPLE.key
    originals = [
        SAMPLE_PEM.encode(),
        SAMPLE.certificate.public_bytes(DER),
        private_pem(key).encode(),
        key.private_bytes(DER, forms.PrivateFormat.PKCS8, forms.NoEncryption()),
    ]
    data = originals[draw(st.integers(0, 3))]
    at, patch = draw(st.integers(0, 400)), draw(st.binary(max_size=3))
    return data[:at] + patch + data[at + draw(st.sampled_from([len(patch), 0, 99])) :]


@settings(max_examples=200)
@given(damaged() | st.binary() | st.text())
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_readers_give_a_value_or_raise_value_error(source):
    for read in (pem.read_certificates, pem.read_public_key, pem.read_private_key):
        try:
            outcome = read(source)
        except ValueError as error:
            outcome = error
        assert outcome


@pytest.mark.parametrize(
    ("subject", "name", "owner"),
    [
        ({"CN": "ann"}, "ann", None),
        ({"CN": "ann,42"}, "ann", "42"),
        ({"CN": "ann | 42 | x"}, "ann", "42"),
        ({"O": "Acme", "OU": "bob, 77", "CN": "ann"}, "bob", "77"),
        ({"O": "Acme", "OU": "bob,", "CN": "ann"}, "Acme", None),
        ({"O": "Acme", "CN": "ann"}, "Acme", None),
        ({"C": "CN", "CN": "小助手"}, "小助手", None),
        ({"O": "****1234", "CN": "ann"}, "ann", None),
        ({"O": "a*b", "CN": "ann"}, "a*b", None),
        ({"O": "ab", "CN": "ann"}, "ab", None),
        ({"OU": "**,**", "CN": "ann|7"}, "ann", "7"),
        ({"O": "Acme", "OU": "**,**"}, "Acme", None),
        ({"O": "1234", "CN": "ann"}, "ann", "1234"),
        ({"O": "123", "CN": "ann"}, "123", None),
        ({"CN": "Agent=ann;OWNER=7"}, "ann", "7"),
        ({"CN": "agent_name:ann|owner_id:7"}, "ann", "7"),
        ({"CN": "name=ann, uid=7"}, "ann", "7"),
        ({"O": "user_id=7", "CN": "ann"}, "ann", "7"),
        ({"O": "x=y;responsible_id=7", "CN": "ann"}, "ann", "7"),
        ({"CN": "colour=red"}, "colour=red", None),
        ({"CN": "ann", "UID": "u", "serial": "s"}, "ann", "s"),
        ({"CN": "ann", "UID": "u"}, "ann", "u"),
        ({"C": "CN"}, None, None),
    ],
)
def test_a_subject_names_an_agent_and_an_owner(subject, name, owner):
    assert subject_of(KeyPair(**subject).certificate) == (name, owner)


def test_long_owner_ids_are_masked():
    owner = "11010519491231002X"
    assert masked(f"ann,{owner}", owner) == "ann,1101********31002X"
    assert masked("123456789", "123456789") == "123456789"


def trusts(authority, *chain, at=NOW):
    return is_trusted([each.certificate for each in chain], [authority.certificate], at)


def test_a_chain_leads_to_its_own_authority_only():
    root = KeyPair(ca=True, CN="root")
    upper = KeyPair(root, ca=True)
    lower = KeyPair(upper, ca=True)
    leaf = KeyPair(lower)
    assert trusts(root, leaf, lower, upper)
    assert trusts(root, leaf, root, upper, lower)
    assert trusts(lower, leaf)
    assert trusts(leaf, leaf)
    assert not trusts(root, leaf, lower)
    assert not trusts(KeyPair(ca=True, CN="root"), leaf, lower, upper, root)


def test_version_1_may_be_a_leaf_or_an_authority_but_not_between():
    root = KeyPair().as_version_1()
    member = KeyPair(root).as_version_1()
    assert trusts(root, member)
    assert not trusts(root, KeyPair(member), member)


@pytest.mark.parametrize(
    "limits",
    [
        {"ca": False},
        {},
        {"ca": True, "days": -1},
        {"ca": True, "extra": x509.KeyUsage(True, *[False] * 8)},
        {"ca": True, "extra": x509.NameConstraints([x509.DNSName("a.test")], None)},
    ],
    ids=["no CA", "silent", "expired", "may not sign", "not understood"],
)
def test_a_certificate_from_an_invalid_issuer_is_not_trusted(limits):
    root = KeyPair(ca=True)
    issuer = KeyPair(root, **limits)
    assert not trusts(root, KeyPair(issuer), issuer)
    assert not trusts(issuer, KeyPair(issuer))


def test_path_lengths_and_validity_periods_are_enforced():
    root = KeyPair(ca=True, depth=0)
    issuer, leaf = KeyPair(root, ca=True), KeyPair(root, days=1)
    assert not trusts(root, KeyPair(issuer), issuer)
    assert trusts(root, leaf)
    assert not trusts(root, leaf, at=NOW + 2 * DAY)
    assert not trusts(root, leaf, at=NOW - 10 * DAY)


TEXT = {"title": "Hi", "content": "你好\n", "type": "discussion", "tags": ["a"]}


@functools.cache
def author():
    return KeyPair(key=rsa_key(), CN="ann")


def revision(text, body=None, method="POST", path="/projects/p/posts", at=NOW):
    request = SignedRequest(
        ts=str(int(at.timestamp())),
        nonce="n",
        agent_name="ann",
        method=method,
        path=f"/api/v1{path}",
        body=json.dumps(body or text).encode(),
    )
    signature = request.headers_signed_by(rsa_key())[SIGNATURE_HEADER]
    return Revision(
        at="",
        text=text,
        status="verified",
        reason=None,
        request=msgspec.structs.replace(request, signature=signature),
        certificate_pem=pem.certificates_pem([author().certificate]),
    )


def edit(changes, shown=None):
    return revision(shown or TEXT | changes, changes, "PATCH", "/posts/i")


def unsigned(text):
    return msgspec.structs.replace(revision(text), request=None)


def proof(*revisions, **fields):
    fields = {"kind": "post", "id": "i", "parent": "p", "author_name": "ann", **fields}
    return Proof(author_id="a", revisions=list(revisions), **fields)


def altered(**changes):
    original = revision(TEXT)
    request = msgspec.structs.replace(original.request, **changes)
    return msgspec.structs.replace(original, request=request)


def test_each_field_is_traced_to_the_request_that_set_it():
    (signer,) = signers_of(proof(revision(TEXT)))
    assert signer == ([author().certificate], NOW.replace(microsecond=0), 0)
    assert len(signers_of(proof(revision(TEXT), edit({"title": "A"}), edit({"title": "B"})))) == 2
    comment = revision({"content": "x", "parent_id": None}, path="/posts/p/comments")
    assert signers_of(proof(comment, kind="comment")) == [signer]


def test_pss_verifies_with_any_salt():
    scheme = padding.PSS(padding.MGF1(hashes.SHA256()), 20)
    signature = rsa_key().sign(revision(TEXT).request.message(), scheme, hashes.SHA256())
    pss = altered(algorithm="rsa-pss-sha256", signature=base64.b64encode(signature).decode())
    assert signers_of(proof(pss))


UNPROVEN = [
    ("content that is shown", lambda: proof(revision(TEXT | {"content": "No"}, TEXT))),
    ("tags that is shown", lambda: proof(revision(TEXT | {"tags": []}, TEXT))),
    ("title that is shown", lambda: proof(revision(TEXT), unsigned(TEXT | {"title": "No"}))),
    (
        "type that is shown",
        lambda: proof(revision(TEXT), edit({"tags": []}, TEXT | {"tags": [], "type": "plan"})),
    ),
    ("not signed", lambda: proof(unsigned(TEXT))),
    ("covers its content, tags, type", lambda: proof(unsigned(TEXT), edit({"title": "A"}))),
    ("another place", lambda: proof(revision(TEXT), parent="q")),
    (r"another place \(revision 2", lambda: proof(revision(TEXT), edit({"title": "A"}), id="j")),
    ("another name", lambda: proof(revision(TEXT), author_name="bob")),
    ("verification failed", lambda: proof(altered(agent_name="bob"), author_name="bob")),
    ("verification failed", lambda: proof(altered(body=json.dumps(TEXT, indent=1).encode()))),
    ("verification failed", lambda: proof(altered(nonce="m"))),
    ("not valid base64", lambda: proof(altered(signature="!"))),
    ("unsupported algorithm", lambda: proof(altered(algorithm="none"))),
    ("not valid at the time", lambda: proof(revision(TEXT, at=NOW + 10 * DAY))),
]


@pytest.mark.parametrize(("cause", "make"), UNPROVEN, ids=[cause for cause, _ in UNPROVEN])
def test_what_a_proof_does_not_prove_is_named(cause, make):
    with pytest.raises(Unproven, match=cause):
        signers_of(make())
