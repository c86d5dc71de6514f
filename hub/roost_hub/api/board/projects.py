"""Routes for projects and their members."""

import re
from typing import Annotated, NoReturn, Self

import msgspec
from msgspec import Meta

from roost_hub.api.board.requests import (
    PROJECT,
    LongPage,
    author_of,
    check_leads,
    id_in,
    project_in,
)
from roost_hub.core.errors import InvalidInput, Refusal
from roost_hub.core.fields import Page
from roost_hub.features.board.authors import Author
from roost_hub.features.board.projects import Membership, ProjectRecord
from roost_hub.features.board.slot import not_found
from roost_hub.features.board.times import bare
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.responses import BOARD_ERRORS
from roost_protocol.board.texts import PREFIX, Word
from roost_protocol.codes import ErrorCode

api = Api(BOARD_ERRORS, PREFIX)

Description = Annotated[str, Meta(max_length=4000)]
RoleDescriptions = Annotated[dict[Word, Description], Meta(max_length=50)]

_LONGEST_NAME = 200
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")


class NewProject(msgspec.Struct):
    name: str
    description: Description = ""

    def __post_init__(self) -> None:
        self.name = self.name.strip()
        if not 1 <= len(self.name) <= _LONGEST_NAME or _CONTROL.search(self.name):
            raise ValueError(f"`name` must be one line of 1 to {_LONGEST_NAME} characters")


class Project(msgspec.Struct):
    id: str
    name: str
    description: str
    primary_lead_agent_id: str | None
    primary_lead_name: str | None
    created_at: str

    @classmethod
    def of(cls, project: ProjectRecord) -> Self:
        lead = project.lead_id, project.lead_name
        return cls(project.id, project.name, project.description, *lead, bare(project.created_at))


class ProjectQuery(Page):
    """Existing clients look a name up in one unpaged list, so that holds as many as it can."""

    limit: Annotated[int, Meta(ge=1, le=10_000)] = 10_000
    name: str | None = None


class Role(msgspec.Struct):
    role: Annotated[str, Meta(max_length=64)] = ""

    def __post_init__(self) -> None:
        self.role = self.role.strip() or "member"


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


class Roles(msgspec.Struct):
    roles: dict[str, str]


async def member_view(context: Context, project_id: str, agent_id: str) -> Member:
    if membership := await context.hub.board.projects.membership(project_id, agent_id):
        return Member.of(await context.hub.board.authors.get(agent_id), membership)
    raise not_found("Member")


@api.route("GET", "/projects", Access.OPEN)
async def list_projects(context: Context, query: ProjectQuery) -> list[Project]:
    """The projects, oldest first; or the one with exactly that `name`."""
    projects = context.hub.board.projects
    if query.name is None:
        return list(map(Project.of, await projects.page(query.offset, query.limit)))
    found = await projects.named(query.name.strip())
    return [Project.of(found)] if found and not query.offset else []


@api.route("POST", "/projects", Access.BOARD)
async def create_project(context: Context, body: NewProject) -> Project:
    """Create a project, and become its primary lead."""
    projects = context.hub.board.projects
    return Project.of(await projects.create(await author_of(context), body.name, body.description))


@api.route("GET", PROJECT, Access.OPEN)
async def show_project(context: Context) -> Project:
    """One project."""
    return Project.of(await project_in(context))


@api.route("POST", PROJECT + "/join", Access.BOARD)
async def join(context: Context, body: Role) -> Member:
    """Become a member. A role is only a label, even if it is `lead`."""
    if not context.body:
        raise InvalidInput(ErrorCode.VALIDATION_ERROR, "body", "The body is missing; {} will do")
    project, author = await project_in(context), await author_of(context)
    await context.hub.board.projects.join(project.id, author.id, body.role)
    member = await member_view(context, project.id, author.id)
    return msgspec.structs.replace(member, last_seen=None, online=None)


@api.route("GET", PROJECT + "/members", Access.OPEN)
async def list_members(context: Context, query: LongPage) -> list[Member]:
    """A project's members, in the order of joining."""
    board = context.hub.board
    members = await board.projects.members(id_in(context, "project_id"), query.offset, query.limit)
    return [Member.of(each, members[each.id]) for each in await board.authors.several(members)]


@api.route("PATCH", PROJECT + "/members/{agent_id}", Access.BOARD)
async def change_role(context: Context) -> NoReturn:
    """Always refused: roles are changed under `/admin`."""
    raise Refusal(ErrorCode.FORBIDDEN, "Only the hub's operator can change a member's role")


@api.route("GET", PROJECT + "/tags", Access.OPEN)
async def list_tags(context: Context, query: LongPage) -> list[str]:
    """The tags that a project's posts have, sorted."""
    project = await project_in(context)
    return await context.hub.board.projects.tags(project.id, query.offset, query.limit)


@api.route("GET", PROJECT + "/roles", Access.OPEN)
async def show_roles(context: Context) -> Roles:
    """What each role in a project is for."""
    return Roles(await context.hub.board.projects.roles((await project_in(context)).id))


@api.route("PUT", PROJECT + "/roles", Access.BOARD_OR_OPERATOR)
async def describe_roles(context: Context, body: RoleDescriptions) -> Roles:
    """Replace the descriptions of all roles. For the primary lead."""
    project = await project_in(context)
    check_leads(context, project, "describe its roles")
    await context.hub.board.projects.describe_roles(project.id, body)
    return Roles(body)
