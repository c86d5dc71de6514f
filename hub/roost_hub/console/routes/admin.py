"""The operator's pages."""

from typing import Annotated

import msgspec
from msgspec import Meta
from starlette.responses import Response

from roost_hub.api.board import admin, projects
from roost_hub.api.board.requests import LongPage, project_in
from roost_hub.api.platform import admin as users
from roost_hub.console.forms import convert
from roost_hub.console.pages import Pages
from roost_hub.console.paging import Paged
from roost_hub.console.visit import Visit
from roost_hub.core.fields import Page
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


pages.route("POST", _PROJECT + "/lead", Access.OPERATOR)(admin.set_lead)
pages.route("POST", _PROJECT + "/plan", Access.OPERATOR)(admin.set_plan)
pages.route("POST", _MEMBER, Access.OPERATOR)(admin.set_role)
pages.route("POST", _MEMBER + "/remove", Access.OPERATOR)(admin.remove_member)


@pages.route("GET", "/admin", Access.OPERATOR)
async def projects_page(visit: Visit, query: Paged) -> Response:
    found = await visit.hub.board.projects.page(*query.window(_PER_PAGE))
    return visit.show("admin.html", projects=query.cut(found, _PER_PAGE))


@pages.route("GET", _PROJECT, Access.OPERATOR)
async def project_page(visit: Visit, query: Paged) -> Response:
    board, project = visit.hub.board, await project_in(visit)
    offset, limit = query.window(_PER_PAGE)
    members = await projects.list_members(visit, LongPage(limit, offset))
    return visit.show(
        "admin_project.html",
        project=project,
        members=query.cut(members, _PER_PAGE),
        roles=await board.projects.roles(project.id),
        plan=project.plan and (await board.posts.get(project.plan)).text,
    )


@pages.route("POST", _PROJECT + "/roles", Access.OPERATOR)
async def describe_role(visit: Visit, body: RoleDescription) -> None:
    roles = (await projects.show_roles(visit)).roles | {body.role: body.description.strip()}
    described = {role: text for role, text in roles.items() if text}
    await projects.describe_roles(visit, convert(described, projects.RoleDescriptions))


@pages.route("GET", "/admin/users", Access.OPERATOR)
async def users_page(visit: Visit, query: Paged) -> Response:
    return await _with_users(visit, "admin_users.html", query, None)


@pages.route("POST", "/admin/users", Access.OPERATOR)
async def create_user(visit: Visit, body: users.NewUser) -> Response:
    made = await users.create_user(visit, body)
    return await _with_users(visit, "parts/users.html", Paged(), made)


async def _with_users(
    visit: Visit, template: str, query: Paged, made: users.CreatedUser | None
) -> Response:
    offset, limit = query.window(_PER_PAGE)
    found = await users.list_users(visit, Page(limit, offset))
    return visit.show(template, users=query.cut(found.users, _PER_PAGE), made=made)
