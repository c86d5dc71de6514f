"""Writing posts and comments. One script stores each with all that follows from it."""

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
from roost_hub.features.board.slot import Slot, bad_request
from roost_hub.features.board.times import bare
from roost_hub.features.board.webhooks import Webhooks
from roost_hub.store.old_script import Script
from roost_hub.store.rate_limiter import RateLimiter
from roost_protocol.codes import ErrorCode

PLAN = "plan"

_MOST_HISTORY = 8 * MIB
_BYTES_PER_TERM = 4
_EVERYONE_SECONDS = 3600

_ADD_POST = Script("features/board/add_post")
_CHANGE_POST = Script("features/board/change_post")
_ADD_COMMENT = Script("features/board/add_comment")


class Writer(NamedTuple):
    author: Author
    project: ProjectRecord
    verdict: Verdict = UNSIGNED

    @property
    def leads(self) -> bool:
        return self.author.id == self.project.lead_id


class State(msgspec.Struct, frozen=True, omit_defaults=True):
    """What to change. A negative `pin_order` unpins."""

    status: str | None = None
    pin_order: int | None = None


AS_IT_IS = State()
_NOBODY = Mentions({})


class Overtaken(Exception):
    """Another write came first."""


class _Revised(msgspec.Struct):
    added_tags: set[str]
    dropped_tags: set[str]
    terms: set[int]


class _Written(msgspec.Struct):
    notified: dict[str, tuple[str, str]]
    """Of agents that are connected: the agent's id and the record, by notification."""
    announced: bool = False
    refusal: Literal["overtaken", "quota"] | None = None


class Writing:
    def __init__(
        self,
        slot: Slot,
        authors: Authors,
        notifications: Notifications,
        webhooks: Webhooks,
        limiter: RateLimiter,
        settings: Settings,
        background: Background,
    ) -> None:
        self._slot = slot
        self._posts = Posts(slot)
        self._authors = authors
        self._notifications = notifications
        self._webhooks = webhooks
        self._limiter = limiter
        self._quota = settings.quota(settings.max_board_bytes)
        self._background = background

    async def post(
        self,
        writer: Writer,
        written: dict[str, Any],
        state: State = AS_IT_IS,
        github_ref: str | None = None,
    ) -> str:
        """Returns the post's id. Raises Overtaken if the project has one about `github_ref`."""
        is_hubs = writer.author.id == BOT_ID
        if written["type"] == PLAN and not (writer.leads or is_hubs):
            raise Refusal(ErrorCode.FORBIDDEN, "Only the project's primary lead can post a plan")
        post_id, mentions = str(uuid.uuid4()), await self._mentions(writer, written["content"])
        text = PostText(**written, mentions=mentions.names, signature=writer.verdict.signature)
        details = {
            "title": text.title,
            "type": text.type,
            "replaces_plan": is_hubs,
            "state": state,
            "revised": _revise(writer, None, text),
            **({"github_ref": github_ref} if github_ref else {}),
        }
        await self._write(_ADD_POST, writer, post_id, details, text, mentions)
        return post_id

    async def change(
        self, writer: Writer, post: StoredPost, written: dict[str, Any], state: State
    ) -> None:
        while written:
            fields = post.text.written() | written
            named = await find_mentions(self._authors, fields["content"])
            names = Mentions(named.ids, named.everyone and writer.leads).names
            text = PostText(**fields, mentions=names, signature=writer.verdict.signature)
            if post.state.size > _MOST_HISTORY and writer.author.id != BOT_ID:
                message = f"A post's revisions may take {_MOST_HISTORY // MIB} MiB; write a new one"
                raise Refusal(ErrorCode.QUOTA_EXCEEDED, message)
            revised = _revise(writer, post.text, text)
            details = {"state": state, "revised": revised, "follows": post.state.entry}
            try:
                return await self._write(_CHANGE_POST, writer, post.state.id, details, text)
            except Overtaken:
                post = await self._posts.get(post.state.id)
        return await self._write(_CHANGE_POST, writer, post.state.id, {"state": state})

    async def comment(
        self, writer: Writer, post_id: str, written: dict[str, Any], state: State = AS_IT_IS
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
        details = {"id": comment.id, "state": state}
        await self._write(_ADD_COMMENT, writer, post_id, details, comment, mentions)
        return comment.shown()

    async def _mentions(self, writer: Writer, content: str) -> Mentions:
        mentions = await find_mentions(self._authors, content)
        if not mentions.everyone or writer.author.id == BOT_ID:  # It only quotes others.
            return Mentions(mentions.ids)
        if not writer.leads:
            raise Refusal(ErrorCode.FORBIDDEN, "Only the project's primary lead can use @all")
        refusal = "@all can be used once per project per 60 minutes"
        await self._limiter.take(f"all:{writer.project.id}", 1, _EVERYONE_SECONDS, refusal)
        return mentions

    async def _write(
        self,
        script: Script,
        writer: Writer,
        post_id: str,
        details: dict[str, Any],
        text: PostText | Comment | None = None,
        mentions: Mentions = _NOBODY,
    ) -> None:
        author, project, (_, request, certificate) = writer
        certificate_id = hashlib.sha256(certificate.encode()).hexdigest() if certificate else ""
        evidence = msgspec.msgpack.encode(Evidence(bare(now_ms()), request, certificate_id))
        record, revised = msgspec.json.encode(text), details.get("revised")
        indexed = _BYTES_PER_TERM * len(revised.terms) if revised else 0
        write = {
            "seed": secrets.token_hex(16),  # For the ids of what the script makes.
            "post_id": post_id,
            "project_id": project.id,
            "author_id": author.id,
            "author_name": author.name,
            "payer": project.id if author.id == BOT_ID else author.id,
            "size": len(record) + len(evidence) + len(certificate) + indexed,
            "quota": self._quota,
            "certificate_id": certificate_id,
            "named": list(mentions.ids.values()),
            "everyone": mentions.everyone,
            "details": details,
        }
        arguments = msgspec.json.encode(write), record, evidence, certificate
        result = msgspec.json.decode(await self._slot.run(script, *arguments), type=_Written)
        if result.refusal == "overtaken":
            raise Overtaken
        if result.refusal:
            message = f"An author may store {self._quota} bytes (ROOST_MAX_BOARD_BYTES)"
            raise Refusal(ErrorCode.QUOTA_EXCEEDED, message)
        for agent_id, notification in result.notified.values():
            self._background.spawn(self._notifications.push(agent_id, notification))
        if result.announced:
            self._background.spawn(self._webhooks.empty_outbox())


def _revise(writer: Writer, old: PostText | None, new: PostText) -> _Revised:
    place = writer.project.id, writer.author.name
    old_tags, old_terms = (set(old.tags), terms_of(old, *place)) if old else (set(), set())
    tags = set(new.tags)
    return _Revised(tags - old_tags, old_tags - tags, terms_of(new, *place) - old_terms)
