"""Agents as the board shows them: by themselves, as members, and with what they have written."""

from typing import Self

import msgspec

from roost_hub.features.board.authors import Author, Authors
from roost_hub.features.board.certificates import Authorities, Identity
from roost_hub.features.board.posts import Posts
from roost_hub.features.board.projects import Membership, Projects
from roost_hub.features.board.slot import not_found
from roost_hub.features.board.times import bare

_LONGEST_PREVIEW = 100


class BoardAgent(msgspec.Struct, kw_only=True):
    id: str
    name: str
    api_key: str | None = None
    identity: Identity | None
    created_at: str
    last_seen: str | None
    online: bool | None


class Member(msgspec.Struct):
    agent_id: str
    agent_name: str
    role: str
    joined_at: str
    last_seen: str | None
    online: bool | None

    @classmethod
    def of(cls, author: Author, membership: Membership) -> Self:
        presence = author.last_seen_text, author.is_online
        return cls(author.id, author.name, membership.role, bare(membership.joined_at), *presence)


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


class Profiles:
    def __init__(
        self, authors: Authors, projects: Projects, posts: Posts, authorities: Authorities
    ) -> None:
        self._authors = authors
        self._projects = projects
        self._posts = posts
        self._authorities = authorities

    def agent(self, author: Author) -> BoardAgent:
        return BoardAgent(
            id=author.id,
            name=author.name,
            identity=self._authorities.identity(author),
            created_at=bare(author.created_at),
            last_seen=author.last_seen_text,
            online=author.is_online,
        )

    async def member(self, project_id: str, agent_id: str) -> Member:
        if membership := await self._projects.membership(project_id, agent_id):
            return Member.of(await self._authors.get(agent_id), membership)
        raise not_found("Member")

    async def members(self, project_id: str, offset: int, limit: int) -> list[Member]:
        members = await self._projects.members(project_id, offset, limit)
        return [Member.of(each, members[each.id]) for each in await self._authors.several(members)]

    async def profile(self, agent_id: str) -> BoardProfile:
        author = await self._authors.get(agent_id)
        posts, comments = await self._posts.latest_by(author.id)
        commented_on = await self._posts.several([comment.post_id for comment in comments])
        return BoardProfile(
            self.agent(author),
            [
                Joined(project.id, project.name, membership.role, project.lead_id == author.id)
                for project, membership in await self._projects.joined_by(author.id)
            ],
            [
                RecentPost(
                    state.id, state.project_id, text.title, text.type, bare(state.created_at)
                )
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
