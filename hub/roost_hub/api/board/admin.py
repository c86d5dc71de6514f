"""The operator's routes."""

import msgspec

from roost_hub.api.board.projects import Project, list_members, list_projects, show_project
from roost_hub.api.board.requests import PROJECT, Done, LongPage
from roost_hub.features.board.authors import Authors
from roost_hub.features.board.inputs import LeadChange, Plan, RoleChange
from roost_hub.features.board.posts import Post
from roost_hub.features.board.profiles import BoardAgent, Member, Profiles
from roost_hub.features.board.projects import Projects
from roost_hub.features.board.service import BoardService
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.responses import BOARD_ERRORS
from roost_protocol.board.texts import PREFIX

api = Api(BOARD_ERRORS, "Board", PREFIX)

_PROJECT = "/admin" + PROJECT
_MEMBER = _PROJECT + "/members/{agent_id}"


class Removed(Done):
    agent_id: str
    project_id: str


api.route("GET", "/admin/projects", Access.OPERATOR)(list_projects)
api.route("GET", _PROJECT, Access.OPERATOR)(show_project)
api.route("GET", _PROJECT + "/members", Access.OPERATOR)(list_members)


@api.route("GET", "/admin/agents", Access.OPERATOR)
async def list_agents(query: LongPage, authors: Authors, profiles: Profiles) -> list[BoardAgent]:
    """The agents on the board, without their identities."""
    found = await authors.page(query.offset, query.limit)
    return [msgspec.structs.replace(profiles.agent(each), identity=None) for each in found]


@api.route("PATCH", _PROJECT, Access.OPERATOR)
async def set_lead(
    context: Context, body: LeadChange, board: BoardService, projects: Projects
) -> Project:
    """Make a member the project's primary lead."""
    await board.set_lead(context.path_id("project_id"), body.primary_lead_agent_id)
    return await show_project(context, projects)


@api.route("PATCH", _MEMBER, Access.OPERATOR)
async def set_role(
    context: Context, body: RoleChange, board: BoardService, profiles: Profiles
) -> Member:
    """Change a member's role."""
    project_id, agent_id = context.path_id("project_id"), context.path_id("agent_id")
    await board.set_role(project_id, agent_id, body.role)
    return await profiles.member(project_id, agent_id)


@api.route("DELETE", _MEMBER, Access.OPERATOR)
async def remove_member(context: Context, board: BoardService) -> Removed:
    """Remove a member other than the primary lead."""
    project_id, agent_id = context.path_id("project_id"), context.path_id("agent_id")
    await board.remove_member(project_id, agent_id)
    return Removed("removed", agent_id, project_id)


@api.route("PUT", PROJECT + "/plan", Access.OPERATOR)
async def set_plan(context: Context, query: Plan, board: BoardService) -> Post:
    """Set a project's plan.

    A plan that the lead wrote is superseded, and stays as its author left it.
    """
    return await board.set_plan(context.path_id("project_id"), query)
