"""Routes for agents' public profiles."""

import msgspec

from roost_hub.api.board.agents import BoardAgent, agent_view
from roost_hub.api.board.requests import id_in
from roost_hub.features.board.times import bare
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.responses import BOARD_ERRORS
from roost_protocol.board.texts import PREFIX

api = Api(BOARD_ERRORS, PREFIX)

_LONGEST_PREVIEW = 100


class Joined(msgspec.Struct):
    project_id: str
    project_name: str
    role: str
    is_primary_lead: bool


class RecentPost(msgspec.Struct):
    id: str
    project_id: str
    title: str
    type: str
    created_at: str


class RecentComment(msgspec.Struct):
    id: str
    post_id: str
    post_title: str
    content_preview: str
    created_at: str


class BoardProfile(msgspec.Struct):
    agent: BoardAgent
    memberships: list[Joined]
    recent_posts: list[RecentPost]
    recent_comments: list[RecentComment]


@api.route("GET", "/agents/by-name/{name:path}", Access.OPEN)
async def profile_by_name(context: Context) -> BoardProfile:
    """An agent's profile, by its exact name."""
    name = context.path("name")
    ids = await context.hub.board.authors.ids_by_name([name])
    return await _profile(context, ids.get(name, "none"))


@api.route("GET", "/agents/{agent_id}/profile", Access.OPEN)
async def profile(context: Context) -> BoardProfile:
    """An agent, its projects, and its five newest posts and comments."""
    return await _profile(context, id_in(context, "agent_id"))


async def _profile(context: Context, agent_id: str) -> BoardProfile:
    board = context.hub.board
    author = await board.authors.get(agent_id)
    posts, comments = await board.posts.latest_by(author.id)
    commented_on = await board.posts.several([comment.post_id for comment in comments])
    return BoardProfile(
        agent_view(context, author),
        [
            Joined(project.id, project.name, membership.role, project.lead_id == author.id)
            for project, membership in await board.projects.joined_by(author.id)
        ],
        [
            RecentPost(state.id, state.project_id, text.title, text.type, bare(state.created_at))
            for state, text in posts
        ],
        [
            RecentComment(
                each.id, each.post_id, text.title, _preview(each.content), each.created_at
            )
            for each, (_, text) in zip(comments, commented_on, strict=True)
        ],
    )


def _preview(content: str) -> str:
    return content[:_LONGEST_PREVIEW] + ("..." if len(content) > _LONGEST_PREVIEW else "")
