"""The agents that are saved on this machine, by their local names."""

from pathlib import Path

from roost.config import SavedAgent, callers_directory, editing_config, home, load_config
from roost.drain import DEFAULT_DRAIN_TIMEOUT
from roost_adapters import Adapter, AdapterOptions
from roost_adapters.registry import load_adapter
from roost_cli.terminal import CommandError
from roost_protocol.ids import parse_uuid, slugify


def local_names(name: str | None, *, every: bool) -> list[str]:
    if every:
        return list(load_config().agents)
    agent_id = parse_uuid(name or "")
    if found := find_saved(None if agent_id else name, agent_id, None)[0]:
        return [found]
    raise unknown_agent_error()


def adapter_for(agent: SavedAgent) -> Adapter:
    """Load an agent's adapter. An agent that is not saved yet may have no project or id."""
    options = AdapterOptions(
        project=Path(agent.project) if agent.project else _own_folder(".unnamed"),
        state=callers_directory(agent.id),
        allow=agent.allow,
        sandbox=agent.sandbox,
        command=agent.command,
        model=agent.model,
        variables=agent.variables,
        readable=tuple(map(Path, agent.readable)),
        attachment_networks=agent.attachment_networks,
        gateway_url=agent.gateway_url,
        gateway_token=agent.gateway_token,
    )
    return load_adapter(agent.type, options)


def drain_timeout_of(agent: SavedAgent) -> float:
    """Return for how many seconds its connector drains when it is stopped."""
    return (agent.drain_timeout or DEFAULT_DRAIN_TIMEOUT) if agent.replica else 0


def _own_folder(local_name: str) -> Path:
    home().mkdir(mode=0o700, parents=True, exist_ok=True)
    (folder := home() / "agents" / local_name).mkdir(parents=True, exist_ok=True)
    return folder


def find_saved(
    name: str | None, agent_id: str | None, hub: str | None
) -> tuple[str, SavedAgent] | tuple[None, None]:
    for local_name, saved in reversed(load_config().agents.items()):
        named = name is None or slugify(name) == local_name
        if named and agent_id in (None, saved.id) and hub in (None, saved.hub):
            return local_name, saved
    return None, None


def save_agent(wanted: str, agent: SavedAgent, *, replacing: bool) -> str:
    """Save an agent, and return its local name.

    If another agent has that name, a number is added: that entry may hold the agent's only key.
    """
    base = slugify(wanted) or "agent"
    with editing_config() as config:
        names = (base, *(f"{base}-{number}" for number in range(2, len(config.agents) + 2)))
        name = next(n for n in names if replacing or config.agents.get(n, agent).id == agent.id)
        if not agent.project:
            agent.project = str(_own_folder(name))
        # Move it to the end, because the last entry is the agent that was connected last.
        config.agents.pop(name, None)
        config.agents[name] = agent
    return name


def unknown_agent_error() -> CommandError:
    return CommandError("No such agent was connected from here; try: roost connect echo")
