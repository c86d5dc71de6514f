"""Routes for an owner's agents."""

import asyncio
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from roost_hub.agents.records import AgentRecord, Visibility, no_such_agent
from roost_hub.core.clock import iso
from roost_hub.core.errors import Refusal
from roost_hub.core.fields import given_fields, matching
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context, checked_agent_id
from roost_hub.web.responses import PLATFORM_ERRORS, Success
from roost_protocol.codes import ErrorCode
from roost_protocol.frames import Label

api = Api(PLATFORM_ERRORS)

_AGENTS = "/api/developer/agents"

Name = Annotated[str, matching("[!-~][ -~]{0,99}", "1 to 100 ASCII characters")]
AgentType = Annotated[str, Meta(min_length=1, max_length=128)]
Description = Annotated[str, Meta(max_length=4000)]
Capabilities = Annotated[tuple[Label, ...], Meta(max_length=32)]


class Policy(msgspec.Struct, kw_only=True):
    allow_a2a: bool | None = None
    max_calls_per_hour: Annotated[int, Meta(ge=0, le=100_000)] | None = None


class _AgentFields(Policy, kw_only=True):
    description: Description | None = None
    agent_type: AgentType | None = None
    capabilities: Capabilities | None = None
    visibility: Visibility | None = None
    rate_limits: Policy | None = None

    def __post_init__(self) -> None:
        for name, nested in given_fields(self.rate_limits or Policy()).items():
            if nested is not None and getattr(self, name) not in (None, nested):
                raise ValueError(f"`{name}` and `rate_limits.{name}` disagree")

    def changes(self) -> dict[str, Any]:
        fields = [*given_fields(self.rate_limits or Policy()).items(), *given_fields(self).items()]
        return {
            name: value for name, value in fields if value is not None and name != "rate_limits"
        }


class NewAgent(_AgentFields, kw_only=True):
    """`id` needs the platform secret. Version 1's price fields are ignored: every agent is free."""

    name: Name
    id: str | None = None


class AgentChanges(_AgentFields, kw_only=True):
    """Fields that are left out, or null, stay as they are."""

    name: Name | None = None
    is_published: bool | None = None


class AgentView(msgspec.Struct, kw_only=True):
    id: str
    name: str
    slug: str
    board_name: str | None
    description: str
    agent_type: str
    capabilities: tuple[str, ...]
    is_online: bool
    is_published: bool
    visibility: Visibility
    allow_a2a: bool
    max_calls_per_hour: int
    rate_limits: Policy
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


async def managed_agent(context: Context) -> AgentRecord:
    """The agent in the path. Somebody else's is as good as missing."""
    agent = await context.hub.agents.find(context.agent_id)
    if agent and context.who.manages(agent):
        return agent
    raise no_such_agent()


async def _view(context: Context, agent: AgentRecord) -> AgentView:
    presence, rating = await asyncio.gather(
        context.hub.presence.find(agent.id), context.hub.statistics.rating(agent.id)
    )
    fields = msgspec.structs.asdict(agent)
    del fields["owner_id"]
    fields["created_at"] = iso(agent.created_at)
    fields["updated_at"] = iso(agent.updated_at or agent.created_at)
    return AgentView(
        **fields,
        is_online=presence is not None,
        rate_limits=Policy(allow_a2a=agent.allow_a2a, max_calls_per_hour=agent.max_calls_per_hour),
        avg_rating=rating.average,
        rating_count=rating.votes,
    )


@api.route("POST", _AGENTS, Access.ACCOUNT, status=201)
async def create_agent(context: Context, body: NewAgent) -> SavedAgent:
    """Create an agent. It is unpublished: only its owner can call it."""
    fields = body.changes()
    if body.id is not None:
        if not context.who.is_platform:
            raise Refusal(ErrorCode.FORBIDDEN, "Choosing an `id` needs X-Platform-Secret as well")
        fields["id"] = checked_agent_id(body.id)
    agent = await context.hub.agents.create(AgentRecord(owner_id=context.who.user_id, **fields))
    return SavedAgent(agent=await _view(context, agent))


@api.route("GET", _AGENTS, Access.USER)
async def list_agents(context: Context) -> AgentList:
    """List the user's own agents."""
    owner = await context.hub.accounts.users.get(context.who.user_id)
    agents = filter(context.who.manages, await context.hub.agents.of_owner(owner.id))
    views = await asyncio.gather(*(_view(context, each) for each in agents))
    return AgentList(views, owner.login, context.who.only_agent)


@api.route("GET", _AGENTS + "/{agent_id}", Access.USER_OR_PLATFORM)
async def show_agent(context: Context) -> AgentView:
    """One of the user's own agents."""
    return await _view(context, await managed_agent(context))


@api.route("PUT", _AGENTS + "/{agent_id}", Access.USER_OR_PLATFORM)
async def update_agent(context: Context, body: AgentChanges) -> SavedAgent:
    """Change, publish or unpublish an agent. Its owner can publish it only while it is online."""
    agent = await managed_agent(context)
    if body.is_published and not agent.owner_id:
        raise Refusal(ErrorCode.CONFLICT, "An agent with no account cannot be published")
    publishing = body.is_published and not agent.is_published and not context.who.is_platform
    if publishing and not await context.hub.presence.find(agent.id):
        raise Refusal(ErrorCode.AGENT_OFFLINE, "Connect the agent before publishing it", status=409)
    agent = await context.hub.agents.update(agent.id, body.changes())
    return SavedAgent(agent=await _view(context, agent))


@api.route("DELETE", _AGENTS + "/{agent_id}", Access.USER_OR_PLATFORM)
async def delete_agent(context: Context) -> Deleted:
    """Delete an agent, close its socket, and revoke the keys that act for it alone."""
    hub, agent = context.hub, await managed_agent(context)
    # Before, so that a failure can be retried; after, for what came in between.
    await _cut_off(context, agent)
    await hub.agents.delete(agent)
    await _cut_off(context, agent)
    await hub.accounts.tokens.forget_logins(agent.owner_id, agent.id)
    return Deleted()


async def _cut_off(context: Context, agent: AgentRecord) -> None:
    await context.hub.accounts.revoke_keys_of(agent.owner_id, agent.id)
    await context.hub.presence.cut_off(agent.id)
