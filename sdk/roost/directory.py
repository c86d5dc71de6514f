"""Resolving an agent's name to its id."""

from collections.abc import Iterable
from typing import Any

from roost.api import HubApi
from roost.errors import ConfigError, Refused
from roost_protocol.codes import ErrorCode
from roost_protocol.ids import parse_uuid

_OWN_AGENTS = "/api/developer/agents"


async def resolve_agent(api: HubApi, id_or_name: str, *, own_only: bool = False) -> str:
    """Resolve an id, `name` or `author/name`. The user's own agents come before published ones."""
    if agent_id := parse_uuid(id_or_name):
        return agent_id
    own = await api.request("GET", _OWN_AGENTS)
    if agent_id := _named(own["agents"], id_or_name):
        return agent_id
    author, _, name = id_or_name.strip().lower().rpartition("/")
    # A key that acts for one agent cannot list its owner's other agents. Restrict the search to
    # that owner, so that a stranger's agent of the same name is not chosen instead.
    author = author or (own["author_login"].lower() if own["acts_for"] else "")
    found = []
    if name and not own_only:
        query = {"name": name[:128], "limit": 100}
        found = (await api.request("GET", "/api/agents/discover", query=query))["agents"]
    matches = [each for each in found if author in ("", each["author_login"].lower())]
    if len(matches) == 1:
        return str(matches[0]["id"])
    if found:
        choices = (f"{each['author_login']}/{each['name']} ({each['id']})" for each in found[:5])
        raise _ambiguous(id_or_name, choices)
    whose = "You have" if own_only else "There is"
    raise Refused(ErrorCode.NOT_FOUND, f"{whose} no agent named {id_or_name!r} on {api.url}", 404)


async def ensure_agent(api: HubApi, name: str, agent_type: str) -> str:
    """Return the id of the user's agent of that name, creating the agent if there is none.

    Replicas that start together may each create one. All then choose the first, and delete theirs.
    """
    if agent_id := _named((await api.request("GET", _OWN_AGENTS))["agents"], name):
        return agent_id
    body = {"name": name, "agent_type": agent_type}
    created = (await api.request("POST", _OWN_AGENTS, body))["agent"]
    listed = (await api.request("GET", _OWN_AGENTS))["agents"]
    # The hub gives out slugs in order: `name`, `name-2`, and so on.
    first = min(
        (each for each in (created, *listed) if each["name"] == created["name"]),
        key=lambda each: (len(each["slug"]), each["slug"]),
    )
    if first["id"] != created["id"]:
        await api.request("DELETE", f"{_OWN_AGENTS}/{created['id']}")
    return str(first["id"])


def _named(agents: list[Any], name: str) -> str | None:
    wanted = name.strip().lower()
    matches = [agent for agent in agents if agent["slug"] == wanted] or [
        agent for agent in agents if agent["name"].lower() == wanted
    ]
    if len(matches) > 1:
        raise _ambiguous(name, (agent["slug"] for agent in matches))
    return str(matches[0]["id"]) if matches else None


def _ambiguous(name: str, choices: Iterable[str]) -> ConfigError:
    return ConfigError(f"Say which agent {name!r} means: {', '.join(choices)}")
