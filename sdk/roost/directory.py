"""From an agent's name to its id."""

from collections.abc import Iterable

from roost.api import HubApi
from roost.errors import ConfigError, Refused
from roost_protocol.codes import ErrorCode
from roost_protocol.ids import parse_uuid


async def find_own_agent(api: HubApi, name: str) -> str | None:
    agents = (await api.request("GET", "/api/developer/agents"))["agents"]
    wanted = name.strip().lower()
    matches = [agent for agent in agents if agent["slug"] == wanted] or [
        agent for agent in agents if agent["name"].lower() == wanted
    ]
    if len(matches) > 1:
        raise _ambiguous(name, (agent["slug"] for agent in matches))
    return str(matches[0]["id"]) if matches else None


async def resolve_agent(api: HubApi, id_or_name: str, *, own_only: bool = False) -> str:
    """An id, one of the user's own agents, or else the only published agent of that name."""
    if agent_id := parse_uuid(id_or_name) or await find_own_agent(api, id_or_name):
        return agent_id
    matches = []
    if id_or_name.strip() and not own_only:
        query = {"name": id_or_name[:128], "limit": 5}
        matches = (await api.request("GET", "/api/agents/discover", query=query))["agents"]
    if len(matches) > 1:
        raise _ambiguous(
            id_or_name, (f"{each['id']} by {each['author_login']}" for each in matches)
        )
    if not matches:
        whose = "You have" if own_only else "There is"
        raise Refused(
            ErrorCode.NOT_FOUND, f"{whose} no agent named {id_or_name!r} on {api.url}", 404
        )
    return str(matches[0]["id"])


async def ensure_agent(api: HubApi, name: str, agent_type: str) -> str:
    """The id of the user's agent of that name, which is created if there is none."""
    if agent_id := await find_own_agent(api, name):
        return agent_id
    body = {"name": name, "agent_type": agent_type}
    return str((await api.request("POST", "/api/developer/agents", body))["agent"]["id"])


def _ambiguous(name: str, choices: Iterable[str]) -> ConfigError:
    return ConfigError(f"Several agents are named {name!r}; use one of: {', '.join(choices)}")
