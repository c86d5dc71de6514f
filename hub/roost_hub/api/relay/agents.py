"""The operator's platform's view of connected agents."""

from collections.abc import Mapping
from typing import Self

import msgspec

from roost_hub.accounts.service import Accounts
from roost_hub.agents.instances import Instance
from roost_hub.agents.presence import Presence
from roost_hub.agents.records import checked_agent_id
from roost_hub.connections.registry import ConnectionRegistry
from roost_hub.core.clock import iso
from roost_hub.core.fields import Identifier, Text
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.instances import InstanceView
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
    instances: list[InstanceView] = msgspec.field(default_factory=list)
    queued_calls: int = 0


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
    def of(cls, instances: Mapping[str, Instance]) -> Self:
        return cls([ConnectedAgent(id_, each.agent_type) for id_, each in instances.items()])


@api.route("GET", "/api/agents/{agent_id}/status", Access.PLATFORM)
async def status(context: Context, registry: ConnectionRegistry, presence: Presence) -> AgentStatus:
    """Whether an agent is connected. An unknown agent is simply offline."""
    load = await presence.load(context.agent_id)
    # A socket's own node hears of a heartbeat before the store does.
    local = {actor.instance.conn: actor.instance for actor in registry.serving(context.agent_id)}
    for each in load.instances:
        each.instance = local.get(each.instance.conn, each.instance)
    if not (instances := [each.instance for each in load.instances]):
        return AgentStatus(queued_calls=load.queued_calls)
    oldest = instances[0]
    return AgentStatus(
        online=True,
        agent_type=oldest.agent_type,
        capabilities=oldest.capabilities,
        connected_at=iso(oldest.connected_at),
        last_heartbeat=iso(max(each.last_heartbeat for each in instances)),
        active_sessions=sum(each.active_sessions for each in instances),
        user_id=oldest.user_id,
        instances=[InstanceView.of(each) for each in load.instances],
        queued_calls=load.queued_calls,
    )


@api.route("POST", "/api/disconnect", Access.PLATFORM)
async def disconnect(body: DisconnectRequest, presence: Presence) -> Disconnected:
    """Close an agent's sockets with 4002, and end its running calls."""
    was_online = await presence.cut_off(checked_agent_id(body.agent_id))
    return Disconnected(was_online=was_online)


@api.route("POST", "/api/agents-by-token", Access.PLATFORM)
async def agents_by_token(body: TokenHash, accounts: Accounts) -> ConnectedAgents:
    """The agents that are connected with a token."""
    agents = await accounts.connected_agents(body.token_hash.strip().lower())
    return ConnectedAgents.of(agents)
