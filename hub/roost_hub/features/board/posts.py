"""Reading posts and comments, and their proofs.

Each revision is stored with the verdict on the request that made it. An edit signs only the fields
that it names, so that verdict does not speak for the whole text. Everything read here is therefore
`verified` only if it also passes the offline check in `roost_protocol.board.proofs`.
"""

import asyncio
import contextlib
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import msgspec

from roost_hub.core.errors import StoreUnavailable
from roost_hub.features.board.signatures import Signature, creation_fault, not_covered
from roost_hub.features.board.slot import Key, Slot, not_found
from roost_hub.features.board.times import bare
from roost_hub.store.script import Binary, Script, as_bytes
from roost_protocol.board.proofs import Proof, Revision, Unproven, signers_of
from roost_protocol.board.signing import SignedRequest

AT_ONCE = 50
"""How many texts one script reads, so that none keeps the store busy for long."""


class PostState(msgspec.Struct, kw_only=True):
    id: str
    project_id: str
    author_id: str
    author_name: str
    status: str
    pin_order: int | None = None
    github_ref: str | None = None
    comment_count: int = 0
    created_at: int
    updated_at: int
    entry: str
    """The id of the stream entry that holds its current text."""
    size: int
    """The bytes that all its revisions take."""
    coverage: str = ""
    """A cached `_Coverage`, in JSON."""


class PostText(msgspec.Struct, kw_only=True):
    title: str
    content: str
    type: str
    tags: list[str]
    mentions: list[str]
    signature: Signature

    def written(self) -> dict[str, Any]:
        return {"title": self.title, "content": self.content, "type": self.type, "tags": self.tags}


class Post(PostText, kw_only=True):
    id: str
    project_id: str
    author_id: str
    author_name: str
    status: str
    pinned: bool
    pin_order: int | None
    github_ref: str | None
    comment_count: int
    created_at: str
    updated_at: str


class StoredPost(NamedTuple):
    state: PostState
    text: PostText

    def shown(self) -> Post:
        fields = msgspec.structs.asdict(self.state) | msgspec.structs.asdict(self.text)
        del fields["entry"], fields["size"], fields["coverage"]
        fields.update(
            created_at=bare(self.state.created_at), updated_at=bare(self.state.updated_at)
        )
        return Post(**fields, pinned=self.state.pin_order is not None)


class Comment(msgspec.Struct, kw_only=True):
    id: str
    post_id: str
    author_id: str
    author_name: str
    parent_id: str | None
    content: str
    mentions: list[str]
    signature: Signature
    created_at: str

    def written(self) -> dict[str, Any]:
        return {"content": self.content, "parent_id": self.parent_id}

    def shown(self) -> Self:
        if self.signature.status == "verified" and (
            fault := creation_fault(self.signature, "comment", self.post_id)
        ):
            return msgspec.structs.replace(self, signature=not_covered(fault))
        return self


class Evidence(msgspec.Struct):
    at: str
    request: SignedRequest | None
    certificate_id: str


class _Coverage(msgspec.Struct):
    """The result of the offline check on a post, as of the revision `entry`."""

    entry: str
    fault: str | None = None
    trusted: bool = False
    """Whether every certificate that signed a part of the text was trusted when it signed."""

    def applied_to(self, post: StoredPost) -> StoredPost:
        if self.fault:
            signature = not_covered(self.fault)
        else:
            signature = msgspec.structs.replace(post.text.signature, cert_trusted=self.trusted)
        return StoredPost(post.state, msgspec.structs.replace(post.text, signature=signature))


class _FoundPost(msgspec.Struct):
    state: PostState
    text: str


class _FoundPosts(msgspec.Struct):
    posts: list[_FoundPost]


class _ReadPosts(Script[_FoundPosts]):
    """Reads each post's state together with its current text. Unknown ids are skipped."""

    file = "read_posts.lua"
    ids: Sequence[str]


class _PostIds(msgspec.Struct):
    ids: list[str]


class _ListPosts(Script[_PostIds]):
    """Reads a page of one index. It is a script because posts.lua names the indexes."""

    file = "list_posts.lua"
    project_id: str
    status: str
    type: str
    offset: int
    limit: int


class _Entry(msgspec.Struct):
    text: str
    evidence: Binary = msgspec.field(default_factory=Binary)


class _Entries(msgspec.Struct):
    entries: list[_Entry]


class _ReadEntries(Script[_Entries]):
    """Reads a range of a stream. It is a script so that evidence is sent only when needed."""

    file = "read_entries.lua"
    first: str
    last: str
    with_evidence: bool = False


_decode_coverage = msgspec.json.Decoder(_Coverage).decode
_decode_text = msgspec.json.Decoder(PostText).decode
_decode_comment = msgspec.json.Decoder(Comment).decode


class Posts:
    def __init__(self, slot: Slot) -> None:
        self._slot = slot

    async def get(self, post_id: str) -> StoredPost:
        if found := await self.several([post_id]):
            return found[0]
        raise not_found("Post")

    async def several(self, ids: Sequence[str]) -> list[StoredPost]:
        return [
            await self._checked(post.state, _decode_text(post.text))
            for start in range(0, len(ids), AT_ONCE)
            for post in (await self._slot.run(_ReadPosts(ids[start : start + AT_ONCE]))).posts
        ]

    async def page(
        self, project_id: str, status: str, kind: str, offset: int, limit: int
    ) -> list[StoredPost]:
        page = await self._slot.run(_ListPosts(project_id, status, kind, offset, limit))
        return await self.several(page.ids)

    async def about(self, project_id: str, github_ref: str) -> str | None:
        return await self._slot.text("HGET", ("project", project_id, "refs"), github_ref)

    async def latest_by(self, agent_id: str) -> tuple[list[StoredPost], list[Comment]]:
        posts = await self._slot.texts("LRANGE", ("author", agent_id, "posts"), 0, -1)
        comments = await self._slot.texts("LRANGE", ("author", agent_id, "comments"), 0, -1)
        found = await asyncio.gather(*map(self._comment_entry, comments))
        return await self.several(posts), [_decode_comment(each.text).shown() for each in found]

    async def comments(self, post_id: str, offset: int, limit: int) -> list[Comment]:
        found, stream = list[Comment](), ("post", post_id, "comments")
        for start in range(offset, offset + limit, AT_ONCE):
            last = min(start + AT_ONCE, offset + limit)
            script = _ReadEntries(f"0-{start + 1}", f"0-{last}")
            entries = (await self._slot.run(script, stream)).entries
            found += [_decode_comment(entry.text).shown() for entry in entries]
            if len(entries) < AT_ONCE:
                break
        return found

    async def has_comment(self, post_id: str, comment_id: str) -> bool:
        place = await self._slot.text("HGET", "comments", comment_id)
        return place is not None and place.split()[0] == post_id

    async def proof_of_post(self, post_id: str) -> Proof:
        proof, _ = await self._history((await self.get(post_id)).state)
        return proof

    async def proof_of_comment(self, comment_id: str) -> Proof:
        entry = await self._comment_entry(comment_id)
        comment = _decode_comment(entry.text)
        return Proof(
            kind="comment",
            id=comment.id,
            parent=comment.post_id,
            author_id=comment.author_id,
            author_name=comment.author_name,
            revisions=[await self._revision(comment, entry)],
        )

    async def _checked(self, state: PostState, text: PostText) -> StoredPost:
        """The post, with the verdict on its whole text in place of that on its last request."""
        post, signature = StoredPost(state, text), text.signature
        if signature.status != "verified":
            return post
        if not creation_fault(signature, "post", state.project_id):
            return post  # It has never been edited.
        coverage = _decode_coverage(state.coverage) if state.coverage else None
        if not coverage or coverage.entry != state.entry:
            coverage = await self._check_history(state)
            # Revisions never change, so this is only a cache: a full store must not fail the read.
            with contextlib.suppress(StoreUnavailable):
                cached = msgspec.json.encode(coverage)
                await self._slot.command("HSET", ("post", state.id), "coverage", cached)
        return coverage.applied_to(post)

    async def _check_history(self, post: PostState) -> _Coverage:
        proof, signatures = await self._history(post)
        try:
            signers = signers_of(proof)
        except Unproven as error:
            return _Coverage(post.entry, fault=str(error))
        trusted = all(signatures[signer.revision].cert_trusted for signer in signers)
        return _Coverage(post.entry, trusted=trusted)

    async def _history(self, post: PostState) -> tuple[Proof, list[Signature]]:
        """The proof of a post up to the revision `post.entry`, and each revision's verdict."""
        entries = await self._slot.texts("LRANGE", ("post", post.id, "revisions"), 0, -1)
        if post.entry in entries:  # Leave out revisions that were added after `post` was read.
            del entries[entries.index(post.entry) + 1 :]
        found = list[tuple[Revision, Signature]]()
        for start in range(0, len(entries), AT_ONCE):
            batch = entries[start : start + AT_ONCE]
            found += await asyncio.gather(*map(self._post_revision, batch))
        proof = Proof(
            kind="post",
            id=post.id,
            parent=post.project_id,
            author_id=post.author_id,
            author_name=post.author_name,
            revisions=[revision for revision, _ in found],
        )
        return proof, [signature for _, signature in found]

    async def _post_revision(self, entry_id: str) -> tuple[Revision, Signature]:
        entry = await self._entry("posts", entry_id)
        text = _decode_text(entry.text)
        return await self._revision(text, entry), text.signature

    async def _comment_entry(self, comment_id: str) -> _Entry:
        if not (place := await self._slot.text("HGET", "comments", comment_id)):
            raise not_found("Comment")
        post_id, entry = place.split()
        return await self._entry(("post", post_id, "comments"), entry)

    async def _entry(self, stream: Key, entry_id: str) -> _Entry:
        script = _ReadEntries(entry_id, entry_id, with_evidence=True)
        return (await self._slot.run(script, stream)).entries[0]

    async def _revision(self, text: PostText | Comment, entry: _Entry) -> Revision:
        evidence = msgspec.msgpack.decode(as_bytes(entry.evidence), type=Evidence)
        return Revision(
            at=evidence.at,
            text=text.written(),
            status=text.signature.status,
            reason=text.signature.reason,
            request=evidence.request,
            certificate_pem=await self._slot.text("HGET", "certificates", evidence.certificate_id),
        )
