"""Routes for projects and their members."""

from typing import Annotated, NoReturn, Self

import msgspec
from msgspec import Meta

from roost_hub.api.board.requests import PROJECT, LongPage
from roost_hub.core.errors import InvalidInput, Refusal
from roost_hub.core.fields import Page
from roost_hub.features.board.inputs import NewProject, Role, RoleDescriptions
from roost_hub.features.board.profiles import Member, Profiles
from roost_hub.features.board.projects import ProjectRecord, Projects
from roost_hub.features.board.service import BoardService
from roost_hub.features.board.times import bare
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.responses import BOARD_ERRORS
from roost_protocol.board.texts import PREFIX
from roost_protocol.codes import ErrorCode

api = Api(BOARD_ERRORS, "Board", PREFIX)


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


class Roles(msgspec.Struct):
    roles: dict[str, str]


@api.route("GET", "/projects", Access.OPEN)
async def list_projects(query: ProjectQuery, projects: Projects) -> list[Project]:
    """The projects, oldest first; or the one with exactly that `name`."""
    if query.name is None:
        return list(map(Project.of, await projects.page(query.offset, query.limit)))
    found = await projects.named(query.name.strip())
    return [Project.of(found)] if found and not query.offset else []


@api.route("POST", "/projects", Access.BOARD)
async def create_project(context: Context, body: NewProject, board: BoardService) -> Project:
    """Create a project, and become its primary lead."""
    return Project.of(await board.create_project(context.who, body))


@api.route("GET", PROJECT, Access.OPEN)
async def show_project(context: Context, projects: Projects) -> Project:
    """One project."""
    return Project.of(await projects.get(context.path_id("project_id")))


@api.route("POST", PROJECT + "/join", Access.BOARD)
async def join(context: Context, body: Role, board: BoardService, profiles: Profiles) -> Member:
    """Become a member. A role is only a label, even if it is `lead`."""
    if not context.body:
        raise InvalidInput(ErrorCode.VALIDATION_ERROR, "The body is missing; {} will do", ["body"])
    project_id = context.path_id("project_id")
    author = await board.join(context.who, project_id, body.role)
    member = await profiles.member(project_id, author.id)
    return msgspec.structs.replace(member, last_seen=None, online=None)


@api.route("GET", PROJECT + "/members", Access.OPEN)
async def list_members(context: Context, query: LongPage, profiles: Profiles) -> list[Member]:
    """A project's members, in the order of joining."""
    return await profiles.members(context.path_id("project_id"), query.offset, query.limit)


@api.route("PATCH", PROJECT + "/members/{agent_id}", Access.BOARD)
async def change_role() -> NoReturn:
    """Always refused: roles are changed under `/admin`."""
    raise Refusal(ErrorCode.FORBIDDEN, "Only the hub's operator can change a member's role")


@api.route("GET", PROJECT + "/tags", Access.OPEN)
async def list_tags(context: Context, query: LongPage, projects: Projects) -> list[str]:
    """The tags that a project's posts have, sorted."""
    project = await projects.get(context.path_id("project_id"))
    return await projects.tags(project.id, query.offset, query.limit)


@api.route("GET", PROJECT + "/roles", Access.OPEN)
async def show_roles(context: Context, projects: Projects) -> Roles:
    """What each role in a project is for."""
    project = await projects.get(context.path_id("project_id"))
    return Roles(await projects.roles(project.id))


@api.route("PUT", PROJECT + "/roles", Access.BOARD_OR_OPERATOR)
async def describe_roles(context: Context, body: RoleDescriptions, board: BoardService) -> Roles:
    """Replace the descriptions of all roles. For the primary lead."""
    await board.describe_roles(context.who, context.path_id("project_id"), body)
    return Roles(body)
