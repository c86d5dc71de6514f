"""Routes for an owner's agents."""

import asyncio

import msgspec

from roost_hub.accounts.agent_service import AgentService
from roost_hub.accounts.inputs import AgentChanges, AgentLimits, NewAgent
from roost_hub.accounts.policy import Action
from roost_hub.accounts.users import Users
from roost_hub.agents.presence import Presence
from roost_hub.agents.records import AgentRecord, Visibility
from roost_hub.core.clock import iso
from roost_hub.features.history.statistics import Statistics
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.instances import InstanceView
from roost_hub.web.responses import PLATFORM_ERRORS, Success

api = Api(PLATFORM_ERRORS, "Agents")

_AGENTS = "/api/developer/agents"


class AgentView(msgspec.Struct, kw_only=True):
    id: str
    name: str
    slug: str
    board_name: str | None
    description: str
    agent_type: str
    capabilities: tuple[str, ...]
    is_online: bool
    instances: list[InstanceView]
    queued_calls: int
    is_published: bool
    visibility: Visibility
    allow_a2a: bool
    max_calls_per_hour: int
    owner_reads_calls: bool
    rate_limits: AgentLimits
    avg_rating: float | None
    rating_count: int
    created_at: str
    updated_at: str
    # What version 1 clients read.
    is_active: bool = True
    price: int = 0
    billing_period: str = "hour"
    min_units: int = 1


class SavedAgent(Success, kw_only=True):
    agent: AgentView


class AgentList(msgspec.Struct):
    agents: list[AgentView]
    author_login: str
    acts_for: str | None
    """The one agent that the key is for, if it is not the account's."""


class Deleted(Success):
    message: str = "The agent was deleted"


async def _view(agent: AgentRecord, presence: Presence, statistics: Statistics) -> AgentView:
    load, rating = await asyncio.gather(presence.load(agent.id), statistics.rating(agent.id))
    fields = msgspec.structs.asdict(agent)
    del fields["owner_id"]
    fields["created_at"] = iso(agent.created_at)
    fields["updated_at"] = iso(agent.updated_at or agent.created_at)
    limits = AgentLimits(allow_a2a=agent.allow_a2a, max_calls_per_hour=agent.max_calls_per_hour)
    return AgentView(
        **fields,
        is_online=bool(load.instances),
        instances=[InstanceView.of(each) for each in load.instances],
        queued_calls=load.queued_calls,
        rate_limits=limits,
        avg_rating=rating.average,
        rating_count=rating.votes,
    )


@api.route("POST", _AGENTS, Access.ACCOUNT, status=201)
async def create_agent(
    context: Context,
    body: NewAgent,
    agents: AgentService,
    presence: Presence,
    statistics: Statistics,
) -> SavedAgent:
    """Create an agent. It is unpublished: only its owner can call it."""
    agent = await agents.create(context.who, body)
    return SavedAgent(agent=await _view(agent, presence, statistics))


@api.route("GET", _AGENTS, Access.USER)
async def list_agents(
    context: Context, agents: AgentService, users: Users, presence: Presence, statistics: Statistics
) -> AgentList:
    """List the user's own agents."""
    owner = await users.get(context.who.user_id)
    own = await agents.of_owner(context.who, Action.MANAGE_AGENT, owner.id)
    views = await asyncio.gather(*(_view(each, presence, statistics) for each in own))
    return AgentList(views, owner.login, context.who.only_agent)


@api.route("GET", _AGENTS + "/{agent_id}", Access.USER_OR_PLATFORM)
async def show_agent(
    context: Context, agents: AgentService, presence: Presence, statistics: Statistics
) -> AgentView:
    """One of the user's own agents."""
    return await _view(await agents.managed(context.who, context.agent_id), presence, statistics)


@api.route("PUT", _AGENTS + "/{agent_id}", Access.USER_OR_PLATFORM)
async def update_agent(
    context: Context,
    body: AgentChanges,
    agents: AgentService,
    presence: Presence,
    statistics: Statistics,
) -> SavedAgent:
    """Change, publish or unpublish an agent. Its owner can publish it only while it is online."""
    agent = await agents.update(context.who, context.agent_id, body)
    return SavedAgent(agent=await _view(agent, presence, statistics))


@api.route("DELETE", _AGENTS + "/{agent_id}", Access.USER_OR_PLATFORM)
async def delete_agent(context: Context, agents: AgentService) -> Deleted:
    """Delete an agent, close its socket, and revoke the keys that act for it alone."""
    await agents.delete(context.who, context.agent_id)
    return Deleted()
