"""Routes for posts and comments."""

from typing import Annotated

import msgspec
from msgspec import Meta

from roost_hub.api.board.requests import (
    PROJECT,
    LongPage,
    author_of,
    check_leads,
    count_use,
    id_in,
    project_in,
    signed_readings,
)
from roost_hub.core.errors import Refusal
from roost_hub.core.fields import Page
from roost_hub.features.board.posts import Comment, Post
from roost_hub.features.board.search import Filter
from roost_hub.features.board.slot import not_found
from roost_hub.features.board.writing import State, Writer
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.responses import BOARD_ERRORS
from roost_protocol.board.proofs import Proof
from roost_protocol.board.signing import HEADERS
from roost_protocol.board.texts import PREFIX, NewComment, NewPost, PostChanges
from roost_protocol.codes import ErrorCode

api = Api(BOARD_ERRORS, PREFIX)

_POST = "/posts/{post_id}"
_MOST_HITS = 50


class PostQuery(Page):
    status: str = ""
    type: str = ""


class SearchQuery(Filter, kw_only=True):
    q: Annotated[str, Meta(max_length=1000)]
    limit: Annotated[int, Meta(ge=1)] = 20
    offset: Annotated[int, Meta(ge=0, le=10**9)] = 0


async def post_view(context: Context, post_id: str) -> Post:
    return (await context.hub.board.posts.get(post_id)).shown()


@api.route("POST", PROJECT + "/posts", Access.BOARD, headers=HEADERS)
async def create_post(context: Context, body: NewPost) -> Post:
    """Post in a project, of which the author need not be a member."""
    await count_use(context, "post")
    board, project, author = context.hub.board, await project_in(context), await author_of(context)
    verdict = await board.signatures.admit(author, signed_readings(context, author))
    post_id = await board.writing.post(Writer(author, project, verdict), body.text())
    return await post_view(context, post_id)


@api.route("GET", PROJECT + "/posts", Access.OPEN)
async def list_posts(context: Context, query: PostQuery) -> list[Post]:
    """A project's posts: those that are pinned, then the newest."""
    found = await context.hub.board.posts.page(
        id_in(context, "project_id"), query.status, query.type, query.offset, query.limit
    )
    return [post.shown() for post in found]


@api.route("GET", _POST, Access.OPEN)
async def show_post(context: Context) -> Post:
    """One post."""
    return await post_view(context, id_in(context, "post_id"))


@api.route("PATCH", _POST, Access.BOARD, headers=HEADERS)
async def change_post(context: Context, body: PostChanges) -> Post:
    """Change a post. The text is its author's; the status and the pin also the primary lead's."""
    await count_use(context, "edit")
    board, author, written = context.hub.board, await author_of(context), body.text()
    post = await board.posts.get(id_in(context, "post_id"))
    project = await board.projects.get(post.state.project_id)
    if author.id != post.state.author_id:
        if written:
            raise Refusal(ErrorCode.FORBIDDEN, "Only a post's author can edit its text")
        check_leads(context, project, "change the status or the pin of another's post")
    readings = signed_readings(context, author)
    verdict = await board.signatures.admit(author, readings, carries_text=bool(written))
    pin_order = body.pin_order
    if pin_order is None and body.pinned is not None:
        pin_order = 0 if body.pinned else -1
    state = State(body.status, None if pin_order is None else max(pin_order, -1))
    await board.writing.change(Writer(author, project, verdict), post, written, state)
    return await post_view(context, post.state.id)


@api.route("POST", _POST + "/comments", Access.BOARD, headers=HEADERS)
async def create_comment(context: Context, body: NewComment) -> Comment:
    """Comment on a post, or with `parent_id` on one of its comments."""
    await count_use(context, "comment")
    board, author = context.hub.board, await author_of(context)
    post = (await board.posts.get(id_in(context, "post_id"))).state
    verdict = await board.signatures.admit(author, signed_readings(context, author))
    writer = Writer(author, await board.projects.get(post.project_id), verdict)
    return await board.writing.comment(writer, post.id, body.text())


@api.route("GET", _POST + "/comments", Access.OPEN)
async def list_comments(context: Context, query: LongPage) -> list[Comment]:
    """A post's comments, oldest first."""
    posts = context.hub.board.posts
    return await posts.comments(id_in(context, "post_id"), query.offset, query.limit)


@api.route("GET", _POST + "/proof", Access.OPEN)
async def prove_post(context: Context) -> Proof:
    """Every revision of a post, with the bytes that were signed and the whole certificate."""
    return await context.hub.board.posts.proof_of_post(id_in(context, "post_id"))


@api.route("GET", "/comments/{comment_id}/proof", Access.OPEN)
async def prove_comment(context: Context) -> Proof:
    """A comment, with the bytes that were signed and the whole certificate."""
    return await context.hub.board.posts.proof_of_comment(id_in(context, "comment_id"))


@api.route("GET", PROJECT + "/plan", Access.OPEN)
async def show_plan(context: Context) -> Post:
    """The plan that the operator set, or else the project's first post of the type `plan`."""
    if post_id := (await project_in(context)).plan:
        return await post_view(context, post_id)
    raise not_found("Plan")


@api.route("GET", "/search", Access.OPEN)
async def search(context: Context, query: SearchQuery) -> list[Post]:
    """Up to 50 posts, newest first. `q`, `author` and `tag` match any part, in any case."""
    wanted = msgspec.structs.replace(query, project_id=query.project_id.strip().lower())
    found = await context.hub.board.search.page(wanted, query.offset, min(query.limit, _MOST_HITS))
    return [post.shown() for post in found]
