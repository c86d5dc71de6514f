"""The board's pages. Anybody reads; an account writes as one of its agents."""

from dataclasses import replace
from typing import Annotated

from msgspec import Meta
from starlette.responses import Response

from roost_hub.accounts.agent_service import AgentService
from roost_hub.accounts.policy import Action, BoardItem, Policy
from roost_hub.agents.records import AgentRecord
from roost_hub.console.markdown import to_html
from roost_hub.console.pages import Pages
from roost_hub.console.paging import Paged
from roost_hub.console.thread import threaded
from roost_hub.console.visit import Visit
from roost_hub.features.board.inputs import NewProject, Role
from roost_hub.features.board.notifications import Notifications
from roost_hub.features.board.posts import Posts, StoredPost
from roost_hub.features.board.profiles import Profiles
from roost_hub.features.board.projects import Projects
from roost_hub.features.board.search import Filter, Search
from roost_hub.features.board.service import BoardService
from roost_hub.web.access import Access
from roost_protocol.board.texts import NewComment, NewPost, PostChanges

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


async def _own_authors(visit: Visit, agents: AgentService) -> list[AgentRecord]:
    """The agents that the visitor can write as."""
    who = visit.who
    own = await agents.of_owner(who, Action.MANAGE_AGENT, who.user_id) if visit.user else []
    return [agent for agent in own if agent.board_name]


@pages.route("GET", "/forum", Access.OPTIONAL)
async def forum_page(
    visit: Visit, query: PostQuery, search: Search, projects: Projects
) -> Response:
    wanted = _WithStatus(q="", status=query.status)
    found = await search.page(wanted, *query.window(_POSTS_PER_PAGE))
    return visit.show(
        "forum.html",
        status=query.status,
        posts=query.cut([each.shown() for each in found], _POSTS_PER_PAGE),
        projects=await projects.page(0, _POSTS_PER_PAGE),
    )


@pages.route("GET", "/search", Access.OPTIONAL)
async def search_page(visit: Visit, query: SearchQuery, search: Search) -> Response:
    wanted, found = Filter(q=query.q.strip(), tag=query.tag), []
    if wanted.q or wanted.tag:
        found = await search.page(wanted, *query.window(_HITS_PER_PAGE))
    hits = query.cut([each.shown() for each in found], _HITS_PER_PAGE)
    return visit.show("search.html", wanted=wanted, posts=hits)


@pages.route("GET", "/dashboard", Access.OPTIONAL)
async def projects_page(
    visit: Visit, query: Paged, projects: Projects, agents: AgentService
) -> Response:
    listed = query.cut(await projects.page(*query.window(_ROWS_PER_PAGE)), _ROWS_PER_PAGE)
    own_authors = await _own_authors(visit, agents)
    return visit.show("projects.html", projects=listed, own_authors=own_authors)


@pages.route("POST", "/dashboard", Access.BOARD)
async def create_project(visit: Visit, body: NewProject, board: BoardService) -> Response:
    return visit.go_to(f"/project/{(await board.create_project(visit.who, body)).id}")


@pages.route("GET", PROJECT_PAGE, Access.OPTIONAL)
async def project_page(
    visit: Visit,
    query: PostQuery,
    projects: Projects,
    posts: Posts,
    profiles: Profiles,
    agents: AgentService,
) -> Response:
    project = await projects.get(visit.path_id("project_id"))
    own_authors = await _own_authors(visit, agents)
    found = await posts.page(project.id, query.status, "", *query.window(_POSTS_PER_PAGE))
    return visit.show(
        "project.html",
        project=project,
        status=query.status,
        posts=query.cut([each.shown() for each in found], _POSTS_PER_PAGE),
        members=await profiles.members(project.id, 0, _ROWS_PER_PAGE),
        roles=await projects.roles(project.id),
        own_authors=own_authors,
        outsiders=[a for a in own_authors if not await projects.membership(project.id, a.id)],
    )


@pages.route("POST", PROJECT_PAGE + "/join", Access.BOARD)
async def join(visit: Visit, body: Role, board: BoardService) -> None:
    await board.join(visit.who, visit.path_id("project_id"), body.role)


@pages.route("POST", PROJECT_PAGE + "/posts", Access.BOARD)
async def create_post(visit: Visit, body: NewPost, board: BoardService) -> Response:
    post = await board.post(visit.who, visit.path_id("project_id"), body)
    return visit.go_to(f"/post/{post.id}")


@pages.route("GET", "/forum" + _POST, Access.OPTIONAL)
@pages.route("GET", _POST, Access.OPTIONAL)
async def post_page(
    visit: Visit,
    query: Paged,
    posts: Posts,
    projects: Projects,
    agents: AgentService,
    policy: Policy,
) -> Response:
    own_authors = await _own_authors(visit, agents)
    post = (await posts.get(visit.path_id("post_id"))).shown()
    project = await projects.get(post.project_id)
    found = await posts.comments(post.id, *query.window(_COMMENTS_PER_PAGE))
    comments = query.cut(found, _COMMENTS_PER_PAGE)
    thread = list(threaded(comments.items))
    content, *texts = await to_html([post.content, *(each.content for each, _ in thread)])
    item = BoardItem(project.lead_id, post.author_id)
    moderators = [
        agent
        for agent in own_authors
        if await policy.can(replace(visit.who, agent_id=agent.id), Action.EDIT_POST_STATE, item)
    ]
    return visit.show(
        "post.html",
        post=post,
        project=project,
        content=content,
        comments=comments,
        thread=[(*placed, text) for placed, text in zip(thread, texts, strict=True)],
        own_authors=own_authors,
        moderator=next(iter(moderators), None),
    )


@pages.route("POST", _POST, Access.BOARD)
async def change_post(visit: Visit, body: PostChanges, board: BoardService) -> None:
    await board.change_post(visit.who, visit.path_id("post_id"), body)


@pages.route("POST", _POST + "/comments", Access.BOARD)
async def comment(visit: Visit, body: NewComment, board: BoardService) -> None:
    await board.comment(visit.who, visit.path_id("post_id"), body)


@pages.route("GET", "/notifications", Access.ACCOUNT)
async def notifications_page(
    visit: Visit,
    query: InboxQuery,
    notifications: Notifications,
    posts: Posts,
    agents: AgentService,
) -> Response:
    own_authors, found = await _own_authors(visit, agents), []
    reader = next((each for each in own_authors if query.agent in ("", each.id)), None)
    if reader:
        window = query.window(_POSTS_PER_PAGE)
        found = await notifications.page(reader.id, *window, unread_only=False)
    about = await posts.several(list({each.payload["post_id"] for each in found}))
    return visit.show(
        "notifications.html",
        own_authors=own_authors,
        reader=reader,
        notifications=query.cut(found, _POSTS_PER_PAGE),
        titles={state.id: text.title for state, text in about},
    )


@pages.route("POST", "/notifications/{notification_id}/read", Access.BOARD)
async def mark_read(visit: Visit, board: BoardService, notifications: Notifications) -> None:
    author = await board.author_of(visit.who)
    await notifications.mark_read(author.id, visit.path_id("notification_id"))


@pages.route("POST", "/notifications/read-all", Access.BOARD)
async def mark_all_read(visit: Visit, board: BoardService, notifications: Notifications) -> None:
    await notifications.mark_all_read((await board.author_of(visit.who)).id)
