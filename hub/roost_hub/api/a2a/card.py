"""An agent's card, and who may see it."""

from typing import Any

from roost_hub.accounts.principal import Principal
from roost_hub.agents.records import AgentRecord, no_such_agent
from roost_hub.api.a2a.wire import VERSION
from roost_hub.core.clock import iso
from roost_hub.core.errors import Refusal
from roost_hub.server.hub import Hub
from roost_protocol.codes import ErrorCode


async def visible_agent(hub: Hub, who: Principal, agent_id: str) -> AgentRecord:
    """Refuses alike whether the agent is hidden from `who` or does not exist."""
    if who == Principal():
        agent = await hub.agents.find(agent_id)
        if agent and agent.is_published and agent.visibility == "public":
            return agent
        message = "No public agent has this id; for any other, send Authorization: Bearer <key>"
        raise Refusal(ErrorCode.UNAUTHORIZED, message)
    try:
        return await hub.gate.reachable(who, agent_id)
    except Refusal as refusal:
        if refusal.code is ErrorCode.SUBSCRIPTION_REQUIRED:
            raise no_such_agent() from None
        raise


def card_for(agent: AgentRecord, public_url: str) -> dict[str, Any]:
    description = agent.description or f"{agent.name}, an agent on a Roost hub"
    url = f"{public_url}/a2a/{agent.id}"
    bearer = {"scheme": "Bearer", "description": "An API key of this hub"}
    tags = agent.capabilities or (agent.agent_type,)
    return {
        "name": agent.name,
        "description": description,
        "version": iso(agent.updated_at or agent.created_at),
        "supportedInterfaces": [
            {"url": url, "protocolBinding": "JSONRPC", "protocolVersion": VERSION}
        ],
        "capabilities": {"streaming": True, "pushNotifications": False, "extendedAgentCard": False},
        "securitySchemes": {"bearer": {"httpAuthSecurityScheme": bearer}},
        "securityRequirements": [{"schemes": {"bearer": {"list": []}}}],
        "defaultInputModes": ["text/plain", "application/json"],
        "defaultOutputModes": ["text/plain"],
        "skills": [{"id": "chat", "name": agent.name, "description": description, "tags": tags}],
    }
