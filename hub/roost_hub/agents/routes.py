"""Routes for an owner's agents."""

import asyncio
from typing import Annotated

import msgspec
from msgspec import Meta

from roost_hub.agents.records import AgentRecord
from roost_hub.clock import iso
from roost_hub.errors import Refusal
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context, checked_agent_id
from roost_hub.web.fields import END
from roost_hub.web.responses import PLATFORM_ERRORS
from roost_protocol.codes import ErrorCode
from roost_protocol.frames import Label

api = Api(PLATFORM_ERRORS)


class NewAgent(msgspec.Struct):
    name: Annotated[str, Meta(pattern=rf"^[!-~][ -~]{{0,99}}{END}")]
    description: Annotated[str, Meta(max_length=4000)] | None = None
    agent_type: Label = ""
    capabilities: Annotated[tuple[Label, ...], Meta(max_length=32)] = ()
    id: str | None = None
    """Only with the platform secret, so that an existing platform can keep its ids."""


class AgentView(msgspec.Struct):
    id: str
    name: str
    slug: str
    description: str
    agent_type: str
    capabilities: tuple[str, ...]
    is_online: bool
    created_at: str


class SavedAgent(msgspec.Struct):
    agent: AgentView
    success: bool = True


class AgentList(msgspec.Struct):
    agents: list[AgentView]


async def owned_agent(context: Context) -> AgentRecord:
    """The agent in the path. Somebody else's is as good as missing."""
    agent = await context.hub.agents.find(context.agent_id)
    if agent and (agent.owner_id == context.who.user_id or not context.who.user_id):
        return agent
    raise Refusal(ErrorCode.NOT_FOUND, "There is no such agent")


async def _view(context: Context, agent: AgentRecord) -> AgentView:
    return AgentView(
        id=agent.id,
        name=agent.name,
        slug=agent.slug,
        description=agent.description,
        agent_type=agent.agent_type,
        capabilities=agent.capabilities,
        is_online=await context.hub.presence.find(agent.id) is not None,
        created_at=iso(agent.created_at),
    )


@api.route("POST", "/api/developer/agents", Access.USER, status=201)
async def create_agent(context: Context, body: NewAgent) -> SavedAgent:
    """Create an agent."""
    draft = AgentRecord(
        owner_id=context.who.user_id,
        name=body.name.strip(),
        description=body.description or "",
        agent_type=body.agent_type,
        capabilities=body.capabilities,
    )
    if body.id is not None:
        if not context.who.is_platform:
            raise Refusal(ErrorCode.FORBIDDEN, "Choosing an `id` needs X-Platform-Secret as well")
        draft = msgspec.structs.replace(draft, id=checked_agent_id(body.id))
    return SavedAgent(await _view(context, await context.hub.agents.create(draft)))


@api.route("GET", "/api/developer/agents", Access.USER)
async def list_agents(context: Context) -> AgentList:
    """List the user's own agents."""
    agents = await context.hub.agents.of_owner(context.who.user_id)
    return AgentList(await asyncio.gather(*(_view(context, agent) for agent in agents)))


@api.route("GET", "/api/developer/agents/{agent_id}", Access.USER_OR_PLATFORM)
async def show_agent(context: Context) -> AgentView:
    """One of the user's own agents."""
    return await _view(context, await owned_agent(context))
