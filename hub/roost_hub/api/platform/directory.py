"""What callers can find out about agents."""

import asyncio
from typing import Annotated

import msgspec
from msgspec import Meta

from roost_hub.accounts.agent_service import AgentService
from roost_hub.accounts.users import Users
from roost_hub.agents.presence import Presence
from roost_hub.features.directory.index import MAX_PAGE, Directory, Listing, facet_for
from roost_hub.features.history.statistics import Statistics
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.responses import PLATFORM_ERRORS
from roost_protocol.frames import Label

api = Api(PLATFORM_ERRORS, "Directory")


class Search(msgspec.Struct):
    capability: Label | None = None
    name: Label | None = None
    online: bool = False
    limit: Annotated[int, Meta(ge=1)] = 20
    offset: Annotated[int, Meta(ge=0, le=10**9)] = 0

    def __post_init__(self) -> None:
        if self.capability and self.name:
            raise ValueError("Give `capability` or `name`, not both")


class DiscoveredAgent(msgspec.Struct):
    id: str
    name: str
    description: str
    agent_type: str
    capabilities: tuple[str, ...]
    is_online: bool
    author_login: str
    avg_rating: float | None
    rating_count: int
    owner_reads_calls: bool


class Discovery(msgspec.Struct):
    agents: list[DiscoveredAgent]
    total: int
    limit: int
    offset: int


@api.route("GET", "/api/agents/discover", Access.OPTIONAL)
async def discover(
    context: Context, query: Search, directory: Directory, users: Users, statistics: Statistics
) -> Discovery:
    """Published agents, newest first, after any private ones that the user may call."""
    limit, facet = min(query.limit, MAX_PAGE), facet_for(query.capability, query.name)
    listings, total = await directory.page(
        context.who, facet, online=query.online, offset=query.offset, limit=limit
    )
    agents = await asyncio.gather(*(_view(each, users, statistics) for each in listings))
    return Discovery(agents, total, limit, query.offset)


@api.route("GET", "/api/agents/{agent_id}", Access.USER_OR_PLATFORM)
async def show_agent(
    context: Context, agents: AgentService, presence: Presence, users: Users, statistics: Statistics
) -> DiscoveredAgent:
    """An agent that you may call, as discovery shows it."""
    agent = await agents.callable(context.who, context.agent_id)
    return await _view(Listing(agent, await presence.is_online(agent.id)), users, statistics)


async def _view(listing: Listing, users: Users, statistics: Statistics) -> DiscoveredAgent:
    agent = listing.agent
    login, rating = await asyncio.gather(
        users.login_of(agent.owner_id), statistics.rating(agent.id)
    )
    return DiscoveredAgent(
        id=agent.id,
        name=agent.name,
        description=agent.description,
        agent_type=agent.agent_type,
        capabilities=agent.capabilities,
        is_online=listing.is_online,
        author_login=login or "",
        avg_rating=rating.average,
        rating_count=rating.votes,
        owner_reads_calls=agent.owner_reads_calls,
    )
