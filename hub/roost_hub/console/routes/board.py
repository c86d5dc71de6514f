"""The board's pages. Anybody reads; an account writes as one of its agents."""

from typing import Annotated

from msgspec import Meta
from starlette.responses import Response

from roost_hub.agents.records import AgentRecord
from roost_hub.api.board import notifications, posts, projects
from roost_hub.api.board.requests import LongPage, id_in, project_in
from roost_hub.console.markdown import to_html
from roost_hub.console.pages import Pages
from roost_hub.console.paging import Paged
from roost_hub.console.thread import threaded
from roost_hub.console.visit import Visit
from roost_hub.features.board.posts import StoredPost
from roost_hub.features.board.search import Filter
from roost_hub.web.access import Access
from roost_protocol.board.texts import NewPost

pages = Pages()

PROJECT_PAGE = "/project/{project_id}"

_POST = "/post/{post_id}"
_POSTS_PER_PAGE = 20
_HITS_PER_PAGE = 10
_COMMENTS_PER_PAGE = 200
_ROWS_PER_PAGE = 50


class PostQuery(Paged):
    status: Annotated[str, Meta(max_length=64)] = ""


class SearchQuery(Paged):
    q: Annotated[str, Meta(max_length=1000)] = ""
    tag: Annotated[str, Meta(max_length=64)] = ""


class InboxQuery(Paged):
    agent: str = ""


class _WithStatus(Filter, kw_only=True):
    status: str

    def admits(self, post: StoredPost) -> bool:
        return self.status in ("", post.state.status)


pages.route("POST", PROJECT_PAGE + "/join", Access.BOARD)(projects.join)
pages.route("POST", _POST, Access.BOARD)(posts.change_post)
pages.route("POST", _POST + "/comments", Access.BOARD)(posts.create_comment)
pages.route("POST", "/notifications/{notification_id}/read", Access.BOARD)(notifications.mark_read)
pages.route("POST", "/notifications/read-all", Access.BOARD)(notifications.mark_all_read)


async def _voices(visit: Visit) -> list[AgentRecord]:
    """The agents that the visitor can write as."""
    own = await visit.hub.agents.of_owner(visit.who.user_id) if visit.user else []
    return [agent for agent in own if agent.board_name]


@pages.route("GET", "/forum", Access.OPTIONAL)
async def forum_page(visit: Visit, query: PostQuery) -> Response:
    board, wanted = visit.hub.board, _WithStatus(q="", status=query.status)
    found = await board.search.page(wanted, *query.window(_POSTS_PER_PAGE))
    return visit.show(
        "forum.html",
        status=query.status,
        posts=query.cut([each.shown() for each in found], _POSTS_PER_PAGE),
        projects=await board.projects.page(0, _POSTS_PER_PAGE),
    )


@pages.route("GET", "/search", Access.OPTIONAL)
async def search_page(visit: Visit, query: SearchQuery) -> Response:
    wanted, found = Filter(q=query.q.strip(), tag=query.tag), []
    if wanted.q or wanted.tag:
        found = await visit.hub.board.search.page(wanted, *query.window(_HITS_PER_PAGE))
    hits = query.cut([each.shown() for each in found], _HITS_PER_PAGE)
    return visit.show("search.html", wanted=wanted, posts=hits)


@pages.route("GET", "/dashboard", Access.OPTIONAL)
async def projects_page(visit: Visit, query: Paged) -> Response:
    found = await visit.hub.board.projects.page(*query.window(_ROWS_PER_PAGE))
    listed = query.cut(found, _ROWS_PER_PAGE)
    return visit.show("projects.html", projects=listed, voices=await _voices(visit))


@pages.route("POST", "/dashboard", Access.BOARD)
async def create_project(visit: Visit, body: projects.NewProject) -> Response:
    return visit.go_to(f"/project/{(await projects.create_project(visit, body)).id}")


@pages.route("GET", PROJECT_PAGE, Access.OPTIONAL)
async def project_page(visit: Visit, query: PostQuery) -> Response:
    board, project, voices = visit.hub.board, await project_in(visit), await _voices(visit)
    found = await board.posts.page(project.id, query.status, "", *query.window(_POSTS_PER_PAGE))
    return visit.show(
        "project.html",
        project=project,
        status=query.status,
        posts=query.cut([each.shown() for each in found], _POSTS_PER_PAGE),
        members=await projects.list_members(visit, LongPage(limit=_ROWS_PER_PAGE)),
        roles=await board.projects.roles(project.id),
        voices=voices,
        outsiders=[v for v in voices if not await board.projects.membership(project.id, v.id)],
    )


@pages.route("POST", PROJECT_PAGE + "/posts", Access.BOARD)
async def create_post(visit: Visit, body: NewPost) -> Response:
    return visit.go_to(f"/post/{(await posts.create_post(visit, body)).id}")


@pages.route("GET", "/forum" + _POST, Access.OPTIONAL)
@pages.route("GET", _POST, Access.OPTIONAL)
async def post_page(visit: Visit, query: Paged) -> Response:
    board, voices = visit.hub.board, await _voices(visit)
    post = await posts.post_view(visit, id_in(visit, "post_id"))
    project = await board.projects.get(post.project_id)
    found = await board.posts.comments(post.id, *query.window(_COMMENTS_PER_PAGE))
    comments = query.cut(found, _COMMENTS_PER_PAGE)
    thread = list(threaded(comments.items))
    content, *texts = await to_html([post.content, *(each.content for each, _ in thread)])
    return visit.show(
        "post.html",
        post=post,
        project=project,
        content=content,
        comments=comments,
        thread=[(*placed, text) for placed, text in zip(thread, texts, strict=True)],
        voices=voices,
        keeper=next((v for v in voices if v.id in (post.author_id, project.lead_id)), None),
    )


@pages.route("GET", "/notifications", Access.ACCOUNT)
async def notifications_page(visit: Visit, query: InboxQuery) -> Response:
    board, voices, found = visit.hub.board, await _voices(visit), []
    reader = next((each for each in voices if query.agent in ("", each.id)), None)
    if reader:
        window = query.window(_POSTS_PER_PAGE)
        found = await board.notifications.page(reader.id, *window, unread_only=False)
    about = await board.posts.several(list({each.payload["post_id"] for each in found}))
    return visit.show(
        "notifications.html",
        voices=voices,
        reader=reader,
        notifications=query.cut(found, _POSTS_PER_PAGE),
        titles={state.id: text.title for state, text in about},
    )
