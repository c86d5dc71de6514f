"""The output of `roost board read`.

Other people's text is indented, so that it cannot be mistaken for a heading.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from roost import Board, Refused
from roost.board.client import Record
from roost_cli.terminal import (
    Columns,
    one_line,
    print_json,
    print_line,
    print_listing,
    strip_controls,
)
from roost_protocol.ids import parse_uuid

_MAX_INDENT = 8

_PROJECTS: Columns = {
    "ID": lambda project: project["id"],
    "NAME": lambda project: project["name"],
    "LEAD": lambda project: project["primary_lead_name"],
    "DESCRIPTION": lambda project: project["description"],
}
_POSTS: Columns = {
    "ID": lambda post: post["id"],
    "SIGNATURE": lambda post: _signature_label(post),
    "AUTHOR": lambda post: post["author_name"],
    "COMMENTS": lambda post: post["comment_count"],
    "TITLE": lambda post: post["title"],
}
_NOTIFICATIONS: Columns = {
    "TIME": lambda each: _time(each),
    "TYPE": lambda each: each["type"],
    "BY": lambda each: each["payload"].get("by"),
    "POST": lambda each: each["payload"].get("post_id"),
}


@dataclass(frozen=True)
class BoardReader:
    as_json: bool
    limit: int
    offset: int

    async def projects(self, board: Board) -> None:
        print_listing(await board.projects(), self.as_json, _PROJECTS, "There are no projects yet")

    async def search(self, board: Board, text: str, project: str | None) -> None:
        found = await board.search(text, project=project, limit=self.limit, offset=self.offset)
        print_listing(found, self.as_json, _POSTS, "No post contains that text")

    async def notifications(self, board: Board, *, mark_read: bool) -> None:
        await board.heartbeat()
        unread = await board.notifications(unread_only=True)
        print_listing(unread, self.as_json, _NOTIFICATIONS, "Nothing is unread")
        # Mark only those that were shown, because more may have arrived since.
        for notification in unread if mark_read else ():
            await board.mark_read(notification["id"])

    async def post_or_project(self, board: Board, what: str) -> None:
        if parse_uuid(what) and (post := await _find_post(board, what)):
            comments = await board.comments(what)
            print_json({**post, "comments": comments}) if self.as_json else _print_post(
                post, comments
            )
            return
        try:
            posts = await board.posts(what, limit=self.limit, offset=self.offset)
        except Refused as refused:
            if refused.status == 404 and parse_uuid(what):
                raise Refused(refused.code, f"There is no post or project {what}", 404) from None
            raise
        print_listing(posts, self.as_json, _POSTS, "There are no posts")


def print_indented(text: str, depth: int = 0) -> None:
    for line in strip_controls(text).splitlines():
        print_line(f"{'    ' * depth}  | {line}")


async def _find_post(board: Board, post_id: str) -> Record | None:
    try:
        return await board.read(post_id)
    except Refused as refused:
        if refused.status != 404:
            raise
    return None


def _print_post(post: Record, comments: list[Record]) -> None:
    print_line(_heading(post))
    labels = ", ".join([post["type"], post["status"], *(f"#{tag}" for tag in post["tags"])])
    print_line(f"  Title: {one_line(post['title'])}\n  Labels: {one_line(labels)}")
    print_indented(post["content"])
    for comment, depth in _nested(comments):
        print_line(f"\n{'    ' * depth}{_heading(comment)}")
        print_indented(comment["content"], depth)


def _nested(comments: list[Record]) -> Iterator[tuple[Record, int]]:
    """Yield each comment with its depth, followed by its replies.

    This does not use recursion, because a thread can be of any depth.
    """
    replies: defaultdict[str | None, list[Record]] = defaultdict(list)
    earlier = set[str]()
    for comment in comments:
        replies[comment["parent_id"] if comment["parent_id"] in earlier else None].append(comment)
        earlier.add(comment["id"])
    waiting = [(each, 1) for each in reversed(replies.pop(None, []))]
    while waiting:
        comment, depth = waiting.pop()
        yield comment, min(depth, _MAX_INDENT)
        waiting += [(each, depth + 1) for each in reversed(replies.pop(comment["id"], []))]


def _heading(item: Record) -> str:
    """Put the author's name last, where it cannot be mistaken for the signature's status."""
    return one_line(
        f"[{_signature_label(item)}] {item['id']} at {_time(item)} by {item['author_name']}"
    )


def _signature_label(item: Record) -> str:
    signature = item["signature"] or {}
    status = str(signature.get("status", "unsigned"))
    return "trusted" if status == "verified" and signature.get("cert_trusted") else status


def _time(item: Record) -> str:
    return f"{item['created_at'][:19].replace('T', ' ')} UTC"
