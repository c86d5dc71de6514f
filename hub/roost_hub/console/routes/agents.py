"""Pages for one's own agents, and for finding others'."""

import asyncio
from typing import Annotated

import msgspec
from msgspec import Meta
from starlette.responses import Response

from roost_hub.accounts.agent_service import AgentService
from roost_hub.accounts.inputs import AgentChanges, NewAgent
from roost_hub.accounts.policy import Action, Policy
from roost_hub.accounts.signin import SignInService
from roost_hub.accounts.users import Users
from roost_hub.agents.presence import Presence
from roost_hub.agents.records import AgentRecords, no_such_agent
from roost_hub.console.cards import AgentCard, card_of
from roost_hub.console.pages import Pages
from roost_hub.console.paging import Paged, Slice
from roost_hub.console.visit import Visit
from roost_hub.features.board.authors import Authors
from roost_hub.features.board.inputs import NewAuthor
from roost_hub.features.board.profiles import Profiles
from roost_hub.features.board.registration import BoardRegistration
from roost_hub.features.directory.index import Directory, Listing, facet_for
from roost_hub.features.history.statistics import Statistics
from roost_hub.web.access import Access
from roost_hub.web.responses import Json
from roost_protocol.frames import Label
from roost_protocol.ids import parse_uuid

pages = Pages()

_AGENT = "/agents/{agent_id}"
_PER_PAGE = 24
_MAX_WATCHED = 100
_DAYS_CHARTED = 30


class DiscoverQuery(Paged):
    capability: Label = ""
    online: bool = False


class PresenceQuery(msgspec.Struct):
    ids: Annotated[str, Meta(max_length=37 * _MAX_WATCHED)]


@pages.route("GET", "/agents", Access.ACCOUNT)
async def agents_page(
    visit: Visit, agents: AgentService, presence: Presence, statistics: Statistics
) -> Response:
    own = await agents.of_owner(visit.who, Action.MANAGE_AGENT, visit.who.user_id)
    cards = await asyncio.gather(*(card_of(agent, None, presence, statistics) for agent in own))
    return visit.show("agents.html", agents=cards)


@pages.route("GET", "/agents/new", Access.ACCOUNT)
async def new_agent_page(visit: Visit) -> Response:
    return visit.show("agent_new.html")


@pages.route("POST", "/agents", Access.ACCOUNT)
async def create_agent(visit: Visit, body: NewAgent, agents: AgentService) -> Response:
    return visit.go_to(f"/agents/{(await agents.create(visit.who, body)).id}")


@pages.route("GET", _AGENT, Access.OPTIONAL)
async def agent_page(
    visit: Visit,
    records: AgentRecords,
    policy: Policy,
    users: Users,
    statistics: Statistics,
    authors: Authors,
    profiles: Profiles,
) -> Response:
    """An agent's page: the owner's controls, its directory entry and its board profile."""
    who = visit.who
    _, record, online = await records.snapshot(visit.agent_id)
    agent = record if record and await policy.can(who, Action.VIEW_AGENT, record) else None
    on_board = await authors.find(visit.agent_id)
    if not (agent or on_board):
        raise no_such_agent()
    return visit.show(
        "agent.html",
        agent=agent,
        online=online,
        is_own=agent and await policy.can(who, Action.MANAGE_AGENT, agent),
        author=agent and await users.get(agent.owner_id),
        rating=agent and await statistics.rating(agent.id),
        stats=agent and visit.user and await statistics.last_days(who, agent.id, _DAYS_CHARTED),
        profile=on_board and await profiles.profile(on_board.id),
    )


@pages.route("POST", _AGENT, Access.ACCOUNT)
async def update_agent(visit: Visit, body: AgentChanges, agents: AgentService) -> None:
    await agents.update(visit.who, visit.agent_id, body)


@pages.route("POST", _AGENT + "/delete", Access.ACCOUNT)
async def delete_agent(visit: Visit, agents: AgentService) -> Response:
    await agents.delete(visit.who, visit.agent_id)
    return visit.go_to("/agents")


@pages.route("POST", _AGENT + "/ticket", Access.ACCOUNT)
async def issue_ticket(visit: Visit, signin: SignInService, agents: AgentService) -> Response:
    agent = await agents.managed(visit.who, visit.agent_id)
    ticket = await signin.issue_ticket(visit.who, agent.id, "ah_", visit.public_url)
    return visit.show("parts/ticket.html", ticket=ticket, agent=agent)


@pages.route("POST", _AGENT + "/board", Access.ACCOUNT)
async def put_on_board(visit: Visit, body: NewAuthor, registration: BoardRegistration) -> None:
    await registration.name_agent(visit.who, visit.agent_id, body.name)


@pages.route("GET", "/discover", Access.OPTIONAL)
async def discover_page(
    visit: Visit, query: DiscoverQuery, directory: Directory, users: Users, statistics: Statistics
) -> Response:
    async def card(listing: Listing) -> AgentCard:
        agent = listing.agent
        author, rating = await asyncio.gather(
            users.get(agent.owner_id), statistics.rating(agent.id)
        )
        return AgentCard(agent, listing.is_online, rating, author.login)

    offset, _ = query.window(_PER_PAGE)
    facet = facet_for(query.capability.strip())
    listings, total = await directory.page(
        visit.who, facet, online=query.online, offset=offset, limit=_PER_PAGE
    )
    cards = await asyncio.gather(*map(card, listings))
    listed = Slice(cards, query.page, offset + _PER_PAGE < total)
    return visit.show("discover.html", wanted=query, agents=listed)


@pages.route("GET", "/presence", Access.OPTIONAL)
async def presence_of(
    visit: Visit, query: PresenceQuery, records: AgentRecords, policy: Policy
) -> Response:
    ids = filter(None, map(parse_uuid, query.ids.split(",")))
    return Json(
        {
            agent.id: online
            for _, agent, online in await asyncio.gather(*map(records.snapshot, ids))
            if agent and await policy.can(visit.who, Action.VIEW_AGENT, agent)
        }
    )
