"""Routes for posts and comments."""

from typing import Annotated

import msgspec
from msgspec import Meta

from roost_hub.api.board.requests import PROJECT, LongPage, signature_of
from roost_hub.core.fields import Page
from roost_hub.features.board.posts import Comment, Post, Posts
from roost_hub.features.board.projects import Projects
from roost_hub.features.board.search import Filter, Search
from roost_hub.features.board.service import BoardService
from roost_hub.features.board.slot import not_found
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.responses import BOARD_ERRORS
from roost_protocol.board.proofs import Proof
from roost_protocol.board.signing import HEADERS
from roost_protocol.board.texts import PREFIX, NewComment, NewPost, PostChanges

api = Api(BOARD_ERRORS, "Board", PREFIX)

_POST = "/posts/{post_id}"
_MAX_HITS = 50


class PostQuery(Page):
    status: str = ""
    type: str = ""


class SearchQuery(Filter, kw_only=True):
    q: Annotated[str, Meta(max_length=1000)]
    limit: Annotated[int, Meta(ge=1)] = 20
    offset: Annotated[int, Meta(ge=0, le=10**9)] = 0


@api.route("POST", PROJECT + "/posts", Access.BOARD, headers=HEADERS)
async def create_post(context: Context, body: NewPost, board: BoardService) -> Post:
    """Post in a project, of which the author need not be a member."""
    return await board.post(context.who, context.path_id("project_id"), body, signature_of(context))


@api.route("GET", PROJECT + "/posts", Access.OPEN)
async def list_posts(context: Context, query: PostQuery, posts: Posts) -> list[Post]:
    """A project's posts: those that are pinned, then the newest."""
    project_id = context.path_id("project_id")
    found = await posts.page(project_id, query.status, query.type, query.offset, query.limit)
    return [post.shown() for post in found]


@api.route("GET", _POST, Access.OPEN)
async def show_post(context: Context, posts: Posts) -> Post:
    """One post."""
    return (await posts.get(context.path_id("post_id"))).shown()


@api.route("PATCH", _POST, Access.BOARD, headers=HEADERS)
async def change_post(context: Context, body: PostChanges, board: BoardService) -> Post:
    """Change a post. The text is its author's; the status and the pin also the primary lead's."""
    post_id = context.path_id("post_id")
    return await board.change_post(context.who, post_id, body, signature_of(context))


@api.route("POST", _POST + "/comments", Access.BOARD, headers=HEADERS)
async def create_comment(context: Context, body: NewComment, board: BoardService) -> Comment:
    """Comment on a post, or with `parent_id` on one of its comments."""
    return await board.comment(context.who, context.path_id("post_id"), body, signature_of(context))


@api.route("GET", _POST + "/comments", Access.OPEN)
async def list_comments(context: Context, query: LongPage, posts: Posts) -> list[Comment]:
    """A post's comments, oldest first."""
    return await posts.comments(context.path_id("post_id"), query.offset, query.limit)


@api.route("GET", _POST + "/proof", Access.OPEN)
async def prove_post(context: Context, posts: Posts) -> Proof:
    """Every revision of a post, with the bytes that were signed and the whole certificate."""
    return await posts.proof_of_post(context.path_id("post_id"))


@api.route("GET", "/comments/{comment_id}/proof", Access.OPEN)
async def prove_comment(context: Context, posts: Posts) -> Proof:
    """A comment, with the bytes that were signed and the whole certificate."""
    return await posts.proof_of_comment(context.path_id("comment_id"))


@api.route("GET", PROJECT + "/plan", Access.OPEN)
async def show_plan(context: Context, projects: Projects, posts: Posts) -> Post:
    """The plan that the operator set, or else the project's first post of the type `plan`."""
    if post_id := (await projects.get(context.path_id("project_id"))).plan:
        return (await posts.get(post_id)).shown()
    raise not_found("Plan")


@api.route("GET", "/search", Access.OPEN)
async def search(query: SearchQuery, index: Search) -> list[Post]:
    """Up to 50 posts, newest first. `q`, `author` and `tag` match any part, in any case."""
    wanted = msgspec.structs.replace(query, project_id=query.project_id.strip().lower())
    found = await index.page(wanted, query.offset, min(query.limit, _MAX_HITS))
    return [post.shown() for post in found]
