"""The operator's platform's view of connected agents."""

from collections.abc import Mapping
from typing import Self

import msgspec

from roost_hub.agents.presence import PresenceRecord
from roost_hub.core.clock import iso
from roost_hub.core.fields import Identifier, Text
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context, checked_agent_id
from roost_hub.web.responses import RELAY_ERRORS, Success

api = Api(RELAY_ERRORS)


class AgentStatus(msgspec.Struct):
    online: bool = False
    agent_type: str = ""
    capabilities: list[str] = msgspec.field(default_factory=list)
    connected_at: str = ""
    last_heartbeat: str = ""
    active_sessions: int = 0
    user_id: str = ""


class DisconnectRequest(msgspec.Struct):
    agent_id: Text


class Disconnected(Success, kw_only=True):
    was_online: bool


class TokenHash(msgspec.Struct):
    token_hash: Identifier


class ConnectedAgent(msgspec.Struct):
    agent_id: str
    agent_type: str


class ConnectedAgents(msgspec.Struct):
    agents: list[ConnectedAgent]

    @classmethod
    def of(cls, presences: Mapping[str, PresenceRecord]) -> Self:
        return cls([ConnectedAgent(id_, each.agent_type) for id_, each in presences.items()])


@api.route("GET", "/api/agents/{agent_id}/status", Access.PLATFORM)
async def status(context: Context) -> AgentStatus:
    """Whether an agent is connected. An unknown agent is simply offline."""
    actor = context.hub.roster.serving(context.agent_id)
    presence = actor.presence if actor else await context.hub.presence.find(context.agent_id)
    if presence is None:
        return AgentStatus()
    return AgentStatus(
        online=True,
        agent_type=presence.agent_type,
        capabilities=presence.capabilities,
        connected_at=iso(presence.connected_at),
        last_heartbeat=iso(presence.last_heartbeat),
        active_sessions=presence.active_sessions,
        user_id=presence.user_id,
    )


@api.route("POST", "/api/disconnect", Access.PLATFORM)
async def disconnect(context: Context, body: DisconnectRequest) -> Disconnected:
    """Close an agent's socket with 4002, and end its calls."""
    was_online = await context.hub.presence.cut_off(checked_agent_id(body.agent_id))
    return Disconnected(was_online=was_online)


@api.route("POST", "/api/agents-by-token", Access.PLATFORM)
async def agents_by_token(context: Context, body: TokenHash) -> ConnectedAgents:
    """The agents that are connected with a token."""
    agents = await context.hub.accounts.connected_agents(body.token_hash.strip().lower())
    return ConnectedAgents.of(agents)
