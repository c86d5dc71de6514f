"""GitHub's events as posts and comments."""

import hashlib
import hmac
import uuid
from typing import Literal, NamedTuple

import msgspec

from roost_hub.features.board.authors import Authors
from roost_hub.features.board.posts import Posts
from roost_hub.features.board.projects import ProjectRecord
from roost_hub.features.board.slot import Slot, bad_request, not_found
from roost_hub.features.board.writing import State, WriteConflict, Writer, Writing
from roost_protocol.board.texts import LONGEST_CONTENT, LONGEST_TITLE
from roost_protocol.documents import JSON, InvalidDocument

_LONGEST_DESCRIPTION = 2000
_LONGEST_LINK = 2000
_MAX_COMMITS = 10
_FOLLOW_UPS = ("synchronize", "reopened", "closed", "merged")


class Receiver(msgspec.Struct, kw_only=True):
    id: str = msgspec.field(default_factory=lambda: str(uuid.uuid4()))
    project_id: str
    secret: str
    events: list[str]
    labels: list[str]

    def is_sender(self, signature: str, body: bytes) -> bool:
        expected = "sha256=" + hmac.digest(self.secret.encode(), body, hashlib.sha256).hex()
        return hmac.compare_digest(signature.strip().encode(), expected.encode())


class Outcome(msgspec.Struct, omit_defaults=True):
    status: Literal["processed", "skipped"]
    action: Literal["post_created", "comment_added"] | None = None
    post_id: str | None = None
    reason: str | None = None


class _Named(msgspec.Struct, frozen=True):
    login: str = ""
    name: str = ""
    full_name: str = ""

    def __str__(self) -> str:
        return self.full_name or self.login or self.name or "unknown"


class _Item(msgspec.Struct):
    number: int
    title: str
    html_url: str
    body: str | None = None
    user: _Named | None = None
    merged: bool | None = None
    labels: list[_Named] | None = None


class _Commit(msgspec.Struct):
    id: str = ""
    message: str = ""


class _Event(msgspec.Struct):
    action: str = ""
    pull_request: _Item | None = None
    issue: _Item | None = None
    ref: str = ""
    compare: str = ""
    commits: list[_Commit] | None = None
    repository: _Named = _Named()
    sender: _Named | None = None
    pusher: _Named | None = None


class _Summary(NamedTuple):
    link: str
    title: str
    type: str
    tag: str
    headline: str
    details: str
    labels: frozenset[str] = frozenset()
    closes_as: str | None = None


def _of_item(event: _Event, item: _Item, *, is_pull: bool) -> _Summary:
    opening, noun = ("🔀 PR", "pull request") if is_pull else ("📋 Issue", "issue")
    types = {"opened": "review" if is_pull else "question", "closed": "announcement"}
    is_closed = event.action == "closed"
    is_merged = event.action == "merged" or (is_closed and bool(item.merged))
    actor, verb = event.sender or item.user or _Named(), "merged" if is_merged else event.action
    verb = {"synchronize": "pushed to"}.get(verb, verb.replace("_", " "))
    return _Summary(
        link=item.html_url,
        title=f"{opening} #{item.number}: {item.title}",
        type=types.get(event.action, "discussion"),
        tag="pr" if is_pull else "issue",
        headline=f"**{actor}** {verb} {noun} #{item.number} in **{event.repository}**",
        details=(item.body or "")[:_LONGEST_DESCRIPTION],
        labels=frozenset(label.name for label in item.labels or ()),
        closes_as=("resolved" if is_merged else "closed") if is_closed else None,
    )


def _of_push(event: _Event) -> _Summary:
    branch, commits = event.ref.removeprefix("refs/heads/"), event.commits or []
    subjects = [(each.id[:7], each.message.partition("\n")[0][:200]) for each in commits]
    lines = [f"- `{name}` {subject}" for name, subject in subjects[:_MAX_COMMITS]]
    if len(commits) > _MAX_COMMITS:
        lines.append(f"- and {len(commits) - _MAX_COMMITS} more")
    actor = event.pusher or event.sender or _Named()
    return _Summary(
        link=event.compare,
        title=f"📦 Push to {branch}: {len(commits)} commit(s)",
        type="announcement",
        tag="push",
        headline=f"**{actor}** pushed to `{branch}` in **{event.repository}**",
        details="\n".join(lines),
    )


def _summarise(kind: str, event: _Event) -> _Summary:
    if kind == "push":
        return _of_push(event)
    field = "pull_request" if kind == "pull_request" else "issue"
    if (item := getattr(event, field)) is None:
        raise bad_request(f"Invalid payload: it has no `{field}`")
    return _of_item(event, item, is_pull=kind == "pull_request")


def _paragraphs(*texts: str) -> str:
    return "\n\n".join(filter(None, texts))[:LONGEST_CONTENT]


class GitHub:
    def __init__(self, slot: Slot, posts: Posts, authors: Authors, writing: Writing) -> None:
        self._slot = slot
        self._posts = posts
        self._authors = authors
        self._writing = writing

    async def add(self, receiver: Receiver) -> None:
        key, record = ("project", receiver.project_id, "github"), msgspec.json.encode(receiver)
        if not await self._slot.command("SETNX", key, record):
            raise bad_request("GitHub webhook already configured; delete it first")

    async def get(self, project_id: str) -> Receiver:
        if record := await self._slot.command("GET", ("project", project_id, "github")):
            return msgspec.json.decode(record, type=Receiver)
        raise not_found("GitHub webhook")

    async def remove(self, project_id: str) -> None:
        if not await self._slot.command("DEL", ("project", project_id, "github")):
            raise not_found("GitHub webhook")

    async def receive(
        self, receiver: Receiver, project: ProjectRecord, kind: str, payload: bytes
    ) -> Outcome:
        try:
            JSON.decode(payload, object)
            if kind not in receiver.events or kind not in ("pull_request", "issues", "push"):
                return Outcome("skipped", reason=f"The event {kind[:64]} is not enabled")
            event = JSON.decode(payload, _Event)
        except InvalidDocument as error:
            raise bad_request(f"Invalid payload: {error}") from None
        summary = _summarise(kind, event)
        if len(summary.link) > _LONGEST_LINK:
            raise bad_request(f"Invalid payload: its link has over {_LONGEST_LINK} characters")
        if receiver.labels and summary.labels and summary.labels.isdisjoint(receiver.labels):
            return Outcome("skipped", reason="None of its labels is in the filter")
        return await self._publish(
            Writer(await self._authors.bot(), project), summary, event.action
        )

    async def _publish(self, writer: Writer, summary: _Summary, action: str) -> Outcome:
        written = {
            "title": summary.title[:LONGEST_TITLE],
            "content": _paragraphs(summary.headline, summary.link, summary.details),
            "type": summary.type,
            "tags": ["github", summary.tag],
        }
        try:
            new_id = await self._writing.post(writer, written, github_ref=summary.link)
            return Outcome("processed", "post_created", new_id)
        except WriteConflict:
            post_id = await self._posts.about(writer.project.id, summary.link)
        if not post_id or action not in _FOLLOW_UPS:
            return Outcome("skipped", reason="There is a post about it already")
        comment = {"content": _paragraphs(summary.headline, summary.link), "parent_id": None}
        await self._writing.comment(writer, post_id, comment, State(status=summary.closes_as))
        return Outcome("processed", "comment_added", post_id)
