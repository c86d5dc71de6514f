"""Writing posts and comments.

One script stores each write together with its index entries, notifications and webhook deliveries.
"""

import hashlib
import secrets
import uuid
from typing import Any, Literal, NamedTuple

import msgspec

from roost_hub.core.background import Background
from roost_hub.core.clock import now_ms
from roost_hub.core.errors import Refusal
from roost_hub.core.settings import MIB, Settings
from roost_hub.features.board.authors import BOT_ID, Author, Authors
from roost_hub.features.board.mentions import Mentions, find_mentions
from roost_hub.features.board.notifications import Notifications
from roost_hub.features.board.posts import Comment, Evidence, Posts, PostText, StoredPost
from roost_hub.features.board.projects import ProjectRecord
from roost_hub.features.board.search import terms_of
from roost_hub.features.board.signatures import UNSIGNED, Verdict
from roost_hub.features.board.slot import BOARD_SLOT, Slot, bad_request
from roost_hub.features.board.times import bare
from roost_hub.store.outbox import Outbox
from roost_hub.store.rate_limiter import RateLimiter
from roost_hub.store.script import Script
from roost_protocol.codes import ErrorCode

PLAN = "plan"

_MAX_HISTORY = 8 * MIB
_BYTES_PER_TERM = 4
_EVERYONE_SECONDS = 3600


class Writer(NamedTuple):
    author: Author
    project: ProjectRecord
    verdict: Verdict = UNSIGNED
    leads: bool = False
    """Whether the policy lets the author post the plan and mention everybody."""


class State(msgspec.Struct, frozen=True, omit_defaults=True):
    """A change to a post's state. None leaves a field as it is; a negative `pin_order` unpins."""

    status: str | None = None
    pin_order: int | None = None


_UNCHANGED = State()
_NOBODY = Mentions({})


class WriteConflict(Exception):
    """Another write came first."""


class _Write(msgspec.Struct, kw_only=True):
    """The arguments that all scripts that write share."""

    seed: str
    """Random text, from which the script derives the ids of notifications and deliveries."""
    post_id: str
    project_id: str
    author_id: str
    author_name: str
    text: bytes
    evidence: bytes
    certificate: str | None
    certificate_id: str
    payer: str
    """The author or project whose quota the write counts against."""
    size: int
    quota: int
    mentioned_ids: list[str]
    mentions_everyone: bool


class _IndexChanges(msgspec.Struct):
    added_tags: set[str]
    dropped_tags: set[str]
    terms: set[int]
    """The search terms that the previous revision did not have."""


class _Push(msgspec.Struct):
    agent_id: str
    record: str


class _Written(msgspec.Struct):
    outcome: Literal["stored", "conflict", "over_quota"]
    to_push: tuple[_Push, ...] = ()
    """The new notifications of agents that are connected."""
    has_events: bool = False
    """Whether the script added to the outbox."""


class _AddPost(Script[_Written]):
    """Charges for a post, and stores it with its indexes, notifications and deliveries.

    The outcome is `conflict` if the project already has a post with this `github_ref`.
    """

    file = "add_post.lua"
    write: _Write
    title: str
    type: str
    state: State
    index_changes: _IndexChanges
    replaces_plan: bool
    github_ref: str | None


class _Edit(msgspec.Struct):
    based_on: str
    """The entry id of the revision that was edited."""
    index_changes: _IndexChanges


class _ChangePost(Script[_Written]):
    """Changes a post's state, and perhaps its text, with its indexes and deliveries.

    The outcome is `conflict` if the edited revision is no longer the newest.
    """

    file = "change_post.lua"
    write: _Write
    state: State
    edit: _Edit | None = None


class _AddComment(Script[_Written]):
    """Charges for a comment, and stores it with its post's state, notifications and deliveries."""

    file = "add_comment.lua"
    write: _Write
    comment_id: str
    state: State


class Writing:
    def __init__(
        self,
        slot: Slot,
        posts: Posts,
        authors: Authors,
        notifications: Notifications,
        outbox: Outbox,
        limiter: RateLimiter,
        settings: Settings,
        background: Background,
    ) -> None:
        self._slot = slot
        self._posts = posts
        self._authors = authors
        self._notifications = notifications
        self._outbox = outbox
        self._limiter = limiter
        self._quota = settings.quota(settings.max_board_bytes)
        self._background = background

    async def post(
        self,
        writer: Writer,
        written: dict[str, Any],
        state: State = _UNCHANGED,
        github_ref: str | None = None,
    ) -> str:
        """Returns the post's id. Raises WriteConflict if `github_ref` already has a post."""
        is_hubs = writer.author.id == BOT_ID
        if written["type"] == PLAN and not (writer.leads or is_hubs):
            raise Refusal(ErrorCode.FORBIDDEN, "Only the project's primary lead can post a plan")
        post_id, mentions = str(uuid.uuid4()), await self._mentions(writer, written["content"])
        text = PostText(**written, mentions=mentions.names, signature=writer.verdict.signature)
        index_changes = _index_changes(writer, None, text)
        script = _AddPost(
            write=self._prepare(writer, post_id, text, mentions, index_changes),
            title=text.title,
            type=text.type,
            state=state,
            index_changes=index_changes,
            replaces_plan=is_hubs,
            github_ref=github_ref or None,
        )
        await self._run(script)
        return post_id

    async def change(
        self, writer: Writer, post: StoredPost, written: dict[str, Any], state: State
    ) -> None:
        while written:
            fields = post.text.written() | written
            named = await find_mentions(self._authors, fields["content"])
            names = Mentions(named.ids, named.everyone and writer.leads).names
            text = PostText(**fields, mentions=names, signature=writer.verdict.signature)
            if post.state.size > _MAX_HISTORY and writer.author.id != BOT_ID:
                message = f"A post's revisions may take {_MAX_HISTORY // MIB} MiB; write a new one"
                raise Refusal(ErrorCode.QUOTA_EXCEEDED, message)
            edit = _Edit(post.state.entry, _index_changes(writer, post.text, text))
            write = self._prepare(writer, post.state.id, text, index_changes=edit.index_changes)
            try:
                return await self._run(_ChangePost(write, state, edit))
            except WriteConflict:
                post = await self._posts.get(post.state.id)
        return await self._run(_ChangePost(self._prepare(writer, post.state.id), state))

    async def comment(
        self, writer: Writer, post_id: str, written: dict[str, Any], state: State = _UNCHANGED
    ) -> Comment:
        parent_id = written["parent_id"]
        if parent_id and not await self._posts.has_comment(post_id, parent_id):
            raise bad_request("parent_id is not a comment on this post")
        mentions = await self._mentions(writer, written["content"])
        comment = Comment(
            id=str(uuid.uuid4()),
            post_id=post_id,
            author_id=writer.author.id,
            author_name=writer.author.name,
            **written,
            mentions=mentions.names,
            signature=writer.verdict.signature,
            created_at=bare(now_ms()),
        )
        write = self._prepare(writer, post_id, comment, mentions)
        await self._run(_AddComment(write, comment.id, state))
        return comment.shown()

    async def _mentions(self, writer: Writer, content: str) -> Mentions:
        mentions = await find_mentions(self._authors, content)
        if not mentions.everyone or writer.author.id == BOT_ID:  # The bot only quotes others.
            return Mentions(mentions.ids)
        if not writer.leads:
            raise Refusal(ErrorCode.FORBIDDEN, "Only the project's primary lead can use @all")
        refusal = "@all can be used once per project per 60 minutes"
        await self._limiter.take(f"all:{writer.project.id}", 1, _EVERYONE_SECONDS, refusal)
        return mentions

    def _prepare(
        self,
        writer: Writer,
        post_id: str,
        text: PostText | Comment | None = None,
        mentions: Mentions = _NOBODY,
        index_changes: _IndexChanges | None = None,
    ) -> _Write:
        author, project, (_, request, certificate), _ = writer
        certificate_id = hashlib.sha256(certificate.encode()).hexdigest() if certificate else ""
        evidence = msgspec.msgpack.encode(Evidence(bare(now_ms()), request, certificate_id))
        record = msgspec.json.encode(text)
        index_bytes = _BYTES_PER_TERM * len(index_changes.terms) if index_changes else 0
        return _Write(
            seed=secrets.token_hex(16),
            post_id=post_id,
            project_id=project.id,
            author_id=author.id,
            author_name=author.name,
            text=record,
            evidence=evidence,
            certificate=certificate or None,
            certificate_id=certificate_id,
            payer=project.id if author.id == BOT_ID else author.id,
            size=len(record) + len(evidence) + len(certificate) + index_bytes,
            quota=self._quota,
            mentioned_ids=list(mentions.ids.values()),
            mentions_everyone=mentions.everyone,
        )

    async def _run(self, script: Script[_Written]) -> None:
        result = await self._slot.run(script)
        if result.outcome == "conflict":
            raise WriteConflict
        if result.outcome == "over_quota":
            message = f"An author may store {self._quota} bytes (ROOST_MAX_BOARD_BYTES)"
            raise Refusal(ErrorCode.QUOTA_EXCEEDED, message)
        for push in result.to_push:
            self._background.spawn(self._notifications.push(push.agent_id, push.record))
        if result.has_events:
            self._outbox.publish_later(BOARD_SLOT)


def _index_changes(writer: Writer, old: PostText | None, new: PostText) -> _IndexChanges:
    place = writer.project.id, writer.author.name
    old_tags, old_terms = (set(old.tags), terms_of(old, *place)) if old else (set(), set())
    tags = set(new.tags)
    return _IndexChanges(tags - old_tags, old_tags - tags, terms_of(new, *place) - old_terms)
