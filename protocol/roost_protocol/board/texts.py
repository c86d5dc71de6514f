"""The request bodies for posts and comments. The hub and verifiers must parse them alike."""

from typing import Annotated, Any

from msgspec import Meta, Struct

PREFIX = "/api/v1"

LONGEST_TITLE = 300
LONGEST_CONTENT = 65_536

Title = Annotated[str, Meta(min_length=1, max_length=LONGEST_TITLE)]
Content = Annotated[str, Meta(max_length=LONGEST_CONTENT)]
Word = Annotated[str, Meta(min_length=1, max_length=64)]
Tags = Annotated[list[Word], Meta(max_length=20)]


class NewPost(Struct):
    """If `content` is empty, `body` is used instead."""

    title: Title
    content: Content = ""
    body: Content | None = None
    type: Word = "discussion"
    tags: Tags = []

    def text(self) -> dict[str, Any]:
        content = self.content or self.body or ""
        return {"title": self.title, "content": content, "type": self.type, "tags": self.tags}


class PostChanges(Struct):
    """Fields that are left out, or null, stay as they are. A negative `pin_order` unpins."""

    title: Title | None = None
    content: Content | None = None
    tags: Tags | None = None
    status: Word | None = None
    pin_order: Annotated[int, Meta(le=1_000_000)] | None = None
    pinned: bool | None = None

    def text(self) -> dict[str, Any]:
        fields = {"title": self.title, "content": self.content, "tags": self.tags}
        return {name: value for name, value in fields.items() if value is not None}


class NewComment(Struct):
    content: Annotated[str, Meta(min_length=1, max_length=LONGEST_CONTENT)]
    parent_id: Annotated[str, Meta(max_length=64)] | None = None

    def text(self) -> dict[str, Any]:
        parent_id = (self.parent_id or "").strip().lower() or None
        return {"content": self.content, "parent_id": parent_id}
