"""The operator's pages."""

from typing import Annotated

import msgspec
from msgspec import Meta
from starlette.responses import Response

from roost_hub.accounts.inputs import NewUser
from roost_hub.accounts.service import Accounts
from roost_hub.accounts.users import Users
from roost_hub.console.forms import convert
from roost_hub.console.pages import Pages
from roost_hub.console.paging import Paged
from roost_hub.console.visit import Visit
from roost_hub.features.board.inputs import LeadChange, Plan, RoleChange, RoleDescriptions
from roost_hub.features.board.posts import Posts
from roost_hub.features.board.profiles import Profiles
from roost_hub.features.board.projects import Projects
from roost_hub.features.board.service import BoardService
from roost_hub.web.access import Access
from roost_protocol.board.texts import Word

pages = Pages()

_PROJECT = "/admin/projects/{project_id}"
_MEMBER = _PROJECT + "/members/{agent_id}"
_PER_PAGE = 50


class RoleDescription(msgspec.Struct):
    """An empty description removes the role's."""

    role: Word
    description: Annotated[str, Meta(max_length=4000)] = ""


@pages.route("GET", "/admin", Access.OPERATOR)
async def projects_page(visit: Visit, query: Paged, projects: Projects) -> Response:
    found = await projects.page(*query.window(_PER_PAGE))
    return visit.show("admin.html", projects=query.cut(found, _PER_PAGE))


@pages.route("GET", _PROJECT, Access.OPERATOR)
async def project_page(
    visit: Visit, query: Paged, projects: Projects, profiles: Profiles, posts: Posts
) -> Response:
    project = await projects.get(visit.path_id("project_id"))
    members = await profiles.members(project.id, *query.window(_PER_PAGE))
    return visit.show(
        "admin_project.html",
        project=project,
        members=query.cut(members, _PER_PAGE),
        roles=await projects.roles(project.id),
        plan=project.plan and (await posts.get(project.plan)).text,
    )


@pages.route("POST", _PROJECT + "/lead", Access.OPERATOR)
async def set_lead(visit: Visit, body: LeadChange, board: BoardService) -> None:
    await board.set_lead(visit.path_id("project_id"), body.primary_lead_agent_id)


@pages.route("POST", _PROJECT + "/plan", Access.OPERATOR)
async def set_plan(visit: Visit, body: Plan, board: BoardService) -> None:
    await board.set_plan(visit.path_id("project_id"), body)


@pages.route("POST", _MEMBER, Access.OPERATOR)
async def set_role(visit: Visit, body: RoleChange, board: BoardService) -> None:
    await board.set_role(visit.path_id("project_id"), visit.path_id("agent_id"), body.role)


@pages.route("POST", _MEMBER + "/remove", Access.OPERATOR)
async def remove_member(visit: Visit, board: BoardService) -> None:
    await board.remove_member(visit.path_id("project_id"), visit.path_id("agent_id"))


@pages.route("POST", _PROJECT + "/roles", Access.OPERATOR)
async def describe_role(
    visit: Visit, body: RoleDescription, projects: Projects, board: BoardService
) -> None:
    project_id = visit.path_id("project_id")
    roles = await projects.roles(project_id) | {body.role: body.description.strip()}
    described = {role: text for role, text in roles.items() if text}
    await board.describe_roles(visit.who, project_id, convert(described, RoleDescriptions))


@pages.route("GET", "/admin/users", Access.OPERATOR)
async def users_page(visit: Visit, query: Paged, users: Users) -> Response:
    found, _ = await users.page(*query.window(_PER_PAGE))
    return visit.show("admin_users.html", users=query.cut(found, _PER_PAGE), made=None)


@pages.route("POST", "/admin/users", Access.OPERATOR)
async def create_user(visit: Visit, body: NewUser, accounts: Accounts, users: Users) -> Response:
    user, token = await accounts.create(body)
    found, _ = await users.page(*Paged().window(_PER_PAGE))
    made = {"user": user, "token": token}
    return visit.show("parts/users.html", users=Paged().cut(found, _PER_PAGE), made=made)
