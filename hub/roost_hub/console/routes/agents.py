"""Pages for one's own agents, and for finding others'."""

import asyncio
from typing import Annotated

import msgspec
from msgspec import Meta
from starlette.responses import Response

from roost_hub.agents.records import AgentRecord, no_such_agent
from roost_hub.api.board import agents as board_agents
from roost_hub.api.board import profiles
from roost_hub.api.platform import agents, directory
from roost_hub.api.platform import history as conversations
from roost_hub.api.platform import signin as signin_routes
from roost_hub.console.pages import Pages
from roost_hub.console.paging import Paged, Slice
from roost_hub.console.visit import Visit
from roost_hub.web.access import Access
from roost_hub.web.responses import Json
from roost_protocol.frames import Label
from roost_protocol.ids import parse_uuid

pages = Pages()

_AGENT = "/agents/{agent_id}"
_PER_PAGE = 24
_MOST_WATCHED = 100


class Wanted(Paged):
    capability: Label = ""
    online: bool = False


class Watched(msgspec.Struct):
    ids: Annotated[str, Meta(max_length=37 * _MOST_WATCHED)]


@pages.route("GET", "/agents", Access.ACCOUNT)
async def agents_page(visit: Visit) -> Response:
    return visit.show("agents.html", agents=(await agents.list_agents(visit)).agents)


@pages.route("GET", "/agents/new", Access.ACCOUNT)
async def new_agent_page(visit: Visit) -> Response:
    return visit.show("agent_new.html")


@pages.route("POST", "/agents", Access.ACCOUNT)
async def create_agent(visit: Visit, body: agents.NewAgent) -> Response:
    return visit.go_to(f"/agents/{(await agents.create_agent(visit, body)).agent.id}")


@pages.route("GET", _AGENT, Access.OPTIONAL)
async def agent_page(visit: Visit) -> Response:
    """Its owner's controls, what the directory says of it, and its profile on the board."""
    hub = visit.hub
    _, record, online = await hub.agents.snapshot(visit.agent_id)
    agent = record if record and await _is_shown(visit, record) else None
    on_board = await hub.board.authors.find(visit.agent_id)
    if not (agent or on_board):
        raise no_such_agent()
    period = conversations.Period("month")
    return visit.show(
        "agent.html",
        agent=agent,
        online=online,
        is_own=agent and visit.who.manages(agent),
        author=agent and await hub.accounts.users.get(agent.owner_id),
        rating=agent and await hub.statistics.rating(agent.id),
        stats=agent and visit.user and await conversations.stats(visit, period),
        profile=on_board and await profiles.profile(visit),
    )


async def _is_shown(visit: Visit, agent: AgentRecord) -> bool:
    if visit.who.manages(agent) or (agent.is_published and agent.visibility == "public"):
        return True
    subscriptions = visit.hub.subscriptions
    return agent.is_published and await subscriptions.is_active(visit.who.user_id, agent.owner_id)


pages.route("POST", _AGENT, Access.ACCOUNT)(agents.update_agent)


@pages.route("POST", _AGENT + "/delete", Access.ACCOUNT)
async def delete_agent(visit: Visit) -> Response:
    await agents.delete_agent(visit)
    return visit.go_to("/agents")


@pages.route("POST", _AGENT + "/ticket", Access.ACCOUNT)
async def issue_ticket(visit: Visit) -> Response:
    ticket = await signin_routes.issue_ticket(visit, signin_routes.TicketRequest())
    return visit.show("parts/ticket.html", ticket=ticket, agent=await agents.managed_agent(visit))


@pages.route("POST", _AGENT + "/board", Access.ACCOUNT)
async def put_on_board(visit: Visit, body: board_agents.NewAuthor) -> None:
    await board_agents.name_own_agent(visit, body.name, visit.agent_id)


@pages.route("GET", "/discover", Access.OPTIONAL)
async def discover_page(visit: Visit, query: Wanted) -> Response:
    offset, _ = query.window(_PER_PAGE)
    search = directory.Search(
        query.capability.strip() or None, None, query.online, _PER_PAGE, offset
    )
    found = await directory.discover(visit, search)
    listed = Slice(found.agents, query.page, offset + _PER_PAGE < found.total)
    return visit.show("discover.html", wanted=query, agents=listed)


@pages.route("GET", "/presence", Access.OPTIONAL)
async def presence(visit: Visit, query: Watched) -> Response:
    ids = filter(None, map(parse_uuid, query.ids.split(",")))
    found = await asyncio.gather(*map(visit.hub.agents.snapshot, ids))
    return Json({a.id: online for _, a, online in found if a and await _is_shown(visit, a)})
