"""What a reader needs in order to check a post or a comment without trusting the hub."""

from datetime import UTC, datetime
from typing import Annotated, Any, Literal, NamedTuple

from cryptography import x509
from msgspec import Meta, Struct

from roost_protocol.board.pem import read_certificates
from roost_protocol.board.signing import SignedRequest, parse_timestamp
from roost_protocol.board.texts import PREFIX, NewComment, NewPost, PostChanges
from roost_protocol.documents import JSON

Kind = Literal["post", "comment"]

_FIELDS = {"post": ("title", "content", "type", "tags"), "comment": ("content", "parent_id")}
_LAST_SECOND = 253_402_300_799  # This is the end of the year 9999.
_MAX_NESTING = 256  # This is the highest limit that a hub can be configured with.


class Revision(Struct, kw_only=True):
    at: str
    text: dict[str, Any]
    """The whole text as this revision left it."""
    status: str
    reason: str | None
    request: SignedRequest | None
    """Null unless it was signed. Its `body` is in Base64."""
    certificate_pem: str | None


class Proof(Struct, kw_only=True):
    version: Literal[1] = 1
    kind: Kind
    id: str
    parent: str
    """The id of a post's project, or of a comment's post."""
    author_id: str
    author_name: str
    revisions: Annotated[list[Revision], Meta(min_length=1)]
    """Oldest first. The last one's text is what the hub shows."""


class Signer(NamedTuple):
    chain: list[x509.Certificate]
    at: datetime
    revision: int
    """The index in `Proof.revisions` of the revision that was signed."""


class Unproven(ValueError):
    pass


def signers_of(proof: Proof) -> list[Signer]:
    """Return the signers of the current text, oldest first. Raises Unproven.

    An edit signs only the fields that it names, so each field is traced to the last request that
    set it. The hub's verdicts and the texts of earlier revisions are not trusted.
    """
    shown = proof.revisions[-1].text
    uncovered, signers = set(_FIELDS[proof.kind]), list[Signer]()
    for number in range(len(proof.revisions), 0, -1):
        revision = proof.revisions[number - 1]
        where = f" (revision {number})" if len(proof.revisions) > 1 else ""
        if revision.request is None:
            # If this revision's text is still shown, it will not match any signed request.
            continue
        try:
            signed = _text_of(proof, revision.request, is_edit=number > 1)
            if traced := uncovered & signed.keys():
                signers.insert(0, _signer_of(proof, revision.request, number - 1))
        except ValueError as error:
            raise Unproven(f"{error}{where}") from None
        for name in sorted(traced):
            if name not in shown or shown[name] != signed[name]:
                raise Unproven(f"the {name} that is shown is not the {name} that was signed")
        uncovered -= traced
    if not signers:
        raise Unproven("it was not signed")
    if uncovered:
        raise Unproven(f"no signature covers its {', '.join(sorted(uncovered))}")
    return signers


def check_creates(kind: Kind, parent: str, method: str, path: str) -> None:
    """Raise Unproven unless this method and path create a post or a comment under `parent`."""
    route = f"/posts/{parent}/comments" if kind == "comment" else f"/projects/{parent}/posts"
    _check_route(method, path, "POST", route)


def signing_time(ts: str, not_before: datetime, not_after: datetime) -> datetime:
    """The time that a signature states. Raises Unproven unless its certificate was valid then."""
    seconds = parse_timestamp(ts)
    if seconds is None or seconds > _LAST_SECOND:
        raise Unproven("the signature has no valid timestamp")
    at = datetime.fromtimestamp(seconds, UTC)
    if not not_before <= at <= not_after:
        raise Unproven("the certificate was not valid at the time of signing")
    return at


def _check_route(method: str, path: str, expected_method: str, expected_route: str) -> None:
    if method != expected_method or not path.lower().endswith(PREFIX + expected_route):
        raise Unproven("the signature was made for another place")


def _text_of(proof: Proof, request: SignedRequest, *, is_edit: bool) -> dict[str, Any]:
    shape: type[NewPost | PostChanges | NewComment]
    if is_edit and proof.kind == "post":
        _check_route(request.method, request.path, "PATCH", f"/posts/{proof.id}")
        shape = PostChanges
    else:
        check_creates(proof.kind, proof.parent, request.method, request.path)
        shape = NewComment if proof.kind == "comment" else NewPost
    body: Any = JSON.decode(request.body, shape, _MAX_NESTING)
    return dict(body.text())


def _signer_of(proof: Proof, request: SignedRequest, index: int) -> Signer:
    if request.agent_name != proof.author_name:
        raise Unproven("the signature was made under another name")
    if not (certificate_pem := proof.revisions[index].certificate_pem):
        raise Unproven("its author had no certificate")
    chain = read_certificates(certificate_pem)
    if fault := request.fault(chain[0]):
        raise Unproven(fault)
    at = signing_time(request.ts, chain[0].not_valid_before_utc, chain[0].not_valid_after_utc)
    return Signer(chain, at, index)
