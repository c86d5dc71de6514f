"""The operator's platform's view of connected agents."""

from collections.abc import Mapping
from typing import Self

import msgspec

from roost_hub.accounts.service import Accounts
from roost_hub.agents.presence import Presence, PresenceRecord
from roost_hub.agents.records import checked_agent_id
from roost_hub.connections.registry import ConnectionRegistry
from roost_hub.core.clock import iso
from roost_hub.core.fields import Identifier, Text
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.responses import RELAY_ERRORS, Success

api = Api(RELAY_ERRORS, "Agents")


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
async def status(
    context: Context, registry: ConnectionRegistry, presences: Presence
) -> AgentStatus:
    """Whether an agent is connected. An unknown agent is simply offline."""
    actor = registry.serving(context.agent_id)
    presence = actor.presence if actor else await presences.find(context.agent_id)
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
async def disconnect(body: DisconnectRequest, presence: Presence) -> Disconnected:
    """Close an agent's socket with 4002, and end its calls."""
    was_online = await presence.cut_off(checked_agent_id(body.agent_id))
    return Disconnected(was_online=was_online)


@api.route("POST", "/api/agents-by-token", Access.PLATFORM)
async def agents_by_token(body: TokenHash, accounts: Accounts) -> ConnectedAgents:
    """The agents that are connected with a token."""
    agents = await accounts.connected_agents(body.token_hash.strip().lower())
    return ConnectedAgents.of(agents)
