"""An agent's card."""

from typing import Any

from roost_hub.agents.records import AgentRecord
from roost_hub.api.a2a.wire import VERSION
from roost_hub.core.clock import iso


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
