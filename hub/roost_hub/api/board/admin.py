"""The operator's routes."""

import msgspec

from roost_hub.api.board import projects
from roost_hub.api.board.agents import BoardAgent, agent_view
from roost_hub.api.board.posts import post_view
from roost_hub.api.board.projects import Member, Project, Role, member_view
from roost_hub.api.board.requests import PROJECT, Done, LongPage, id_in, project_in
from roost_hub.features.board.posts import Post
from roost_hub.features.board.writing import PLAN, State, Writer
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.responses import BOARD_ERRORS
from roost_protocol.board.texts import PREFIX, Content, Title, Word
from roost_protocol.ids import parse_uuid

api = Api(BOARD_ERRORS, PREFIX)

_PROJECT = "/admin" + PROJECT
_MEMBER = _PROJECT + "/members/{agent_id}"


class LeadChange(msgspec.Struct):
    """An empty id leaves the project without a lead."""

    primary_lead_agent_id: str | None = None


class RoleChange(Role):
    role: Word


class Removed(Done):
    agent_id: str
    project_id: str


class Plan(msgspec.Struct):
    title: Title = "Grand Plan"
    content: Content = ""


api.route("GET", "/admin/projects", Access.OPERATOR)(projects.list_projects)
api.route("GET", _PROJECT, Access.OPERATOR)(projects.show_project)
api.route("GET", _PROJECT + "/members", Access.OPERATOR)(projects.list_members)


@api.route("GET", "/admin/agents", Access.OPERATOR)
async def list_agents(context: Context, query: LongPage) -> list[BoardAgent]:
    """The agents on the board, without their identities."""
    found = await context.hub.board.authors.page(query.offset, query.limit)
    return [msgspec.structs.replace(agent_view(context, each), identity=None) for each in found]


@api.route("PATCH", _PROJECT, Access.OPERATOR)
async def set_lead(context: Context, body: LeadChange) -> Project:
    """Make a member the project's primary lead."""
    project = await project_in(context)
    if (given := body.primary_lead_agent_id) is not None:
        await context.hub.board.projects.set_lead(
            project.id, given and (parse_uuid(given) or "none")
        )
    return await projects.show_project(context)


@api.route("PATCH", _MEMBER, Access.OPERATOR)
async def set_role(context: Context, body: RoleChange) -> Member:
    """Change a member's role."""
    project, agent_id = await project_in(context), id_in(context, "agent_id")
    await context.hub.board.projects.set_role(project.id, agent_id, body.role)
    return await member_view(context, project.id, agent_id)


@api.route("DELETE", _MEMBER, Access.OPERATOR)
async def remove_member(context: Context) -> Removed:
    """Remove a member other than the primary lead."""
    project, agent_id = await project_in(context), id_in(context, "agent_id")
    await context.hub.board.projects.remove(project.id, agent_id)
    return Removed("removed", agent_id, project.id)


@api.route("PUT", PROJECT + "/plan", Access.OPERATOR)
async def set_plan(context: Context, query: Plan) -> Post:
    """Set a project's plan.

    A plan that the lead wrote is superseded, and stays as its author left it.
    """
    board, project = context.hub.board, await project_in(context)
    writer = Writer(await board.authors.bot(), project)
    written, on_top = msgspec.structs.asdict(query), State(pin_order=0)
    old = await board.posts.get(project.plan) if project.plan else None
    if old and old.state.author_id == writer.author.id:
        await board.writing.change(writer, old, written, on_top)
        return await post_view(context, old.state.id)
    post_id = await board.writing.post(writer, written | {"type": PLAN, "tags": []}, on_top)
    return await post_view(context, post_id)
