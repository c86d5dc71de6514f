"""From `roost connect`'s arguments and what was saved to a connector."""

from dataclasses import dataclass
from pathlib import Path

from roost import ConfigError
from roost.api import HubApi
from roost.config import SavedAgent, editing_config, load_config
from roost.directory import ensure_agent
from roost.login import Login, find_hub, find_login, hub_url
from roost_adapters import Adapter, AdapterOptions
from roost_adapters.connector import Connector, Slot
from roost_adapters.registry import load_adapter
from roost_cli.options import in_path
from roost_cli.signin import save_login_if_first
from roost_cli.terminal import Failure, note
from roost_protocol.ids import parse_uuid, slugify


@dataclass(frozen=True)
class Wishes:
    type: str | None
    name: str | None
    agent_id: str | None
    ticket_url: str | None
    command: str | None
    project: Path | None
    base_url: str | None

    def apply(self, agent: SavedAgent) -> SavedAgent:
        agent.type = self.type or agent.type
        agent.command = self.command or agent.command
        agent.project = str(self.project.absolute()) if self.project else agent.project
        return agent


async def prepare(wishes: Wishes) -> tuple[str, SavedAgent]:
    """Work out which agent is meant and how to run it, and save that under a local name."""
    if wishes.ticket_url:
        return await _redeem(wishes, wishes.ticket_url)
    agent_id = parse_uuid(wishes.agent_id or "")
    if wishes.agent_id and not agent_id:
        raise Failure("--agent-id is not a UUID; for a name, use --name")
    if wishes.type and not (wishes.name or agent_id):
        raise Failure(f"Say which agent this is: roost connect {wishes.type} --name NAME")

    hub = find_hub(wishes.base_url) if wishes.type or wishes.base_url else None
    local_name, agent = _find_saved(wishes.name, agent_id, hub)
    if agent is None and wishes.type:
        agent = SavedAgent(agent_id or "", find_hub(hub), wishes.type, str(Path.cwd()))
    if agent is None:
        raise _never_connected()
    _adapter_for(wishes.apply(agent))
    async with HubApi.signed_in(find_login(agent.hub, agent.token)) as api:
        if wishes.type and wishes.name and not (agent_id or agent.token):
            agent.id = await ensure_agent(api, wishes.name, agent.type)
        record = await api.request("GET", f"/api/developer/agents/{agent.id}")
    return _save(
        local_name or wishes.name or record["slug"], agent, replacing=bool(local_name)
    ), agent


async def _redeem(wishes: Wishes, ticket_url: str) -> tuple[str, SavedAgent]:
    base, _, ticket = ticket_url.strip().rstrip("/").rpartition("/api/connect/")
    if not base:
        raise Failure("--setup takes the URL that `roost agents ticket` prints")
    agent = wishes.apply(SavedAgent("", hub_url(base), "", str(Path.cwd())))
    # What can go wrong should do so before the ticket is spent.
    load_config()
    if agent.type:
        _adapter_for(agent)
    async with HubApi(agent.hub, {}) as api:
        redeemed = await api.request("GET", f"/api/connect/{in_path(ticket)}")
    agent.id, agent.token = redeemed["agent_id"], redeemed["token"]
    agent.type = agent.type or redeemed["agent_type"]
    local_name = _save(wishes.name or redeemed["agent_name"], agent, replacing=False)
    if save_login_if_first(Login(agent.hub, redeemed["token"])):
        note(f"Signed in to {agent.hub} as this agent")
    try:
        _adapter_for(agent)
    except ConfigError as error:
        next_step = f"roost connect TYPE --name {local_name}"
        raise Failure(f"{error}. The agent's key is saved, so go on with: {next_step}") from None
    return local_name, agent


def connector_for(saved: SavedAgent, slot: Slot) -> Connector:
    return Connector(_adapter_for(saved), slot=slot)


def local_names(name: str | None, *, every: bool) -> list[str]:
    if every:
        return list(load_config().agents)
    agent_id = parse_uuid(name or "")
    if found := _find_saved(None if agent_id else name, agent_id, None)[0]:
        return [found]
    raise _never_connected()


def _adapter_for(agent: SavedAgent) -> Adapter:
    return load_adapter(
        agent.type, AdapterOptions(project=Path(agent.project), command=agent.command)
    )


def _find_saved(
    name: str | None, agent_id: str | None, hub: str | None
) -> tuple[str, SavedAgent] | tuple[None, None]:
    for local_name, saved in reversed(load_config().agents.items()):
        named = name is None or slugify(name) == local_name
        if named and agent_id in (None, saved.id) and hub in (None, saved.hub):
            return local_name, saved
    return None, None


def _save(wanted: str, agent: SavedAgent, *, replacing: bool) -> str:
    """Another agent's name, and with it perhaps its only key, is never taken over."""
    base = slugify(wanted) or "agent"
    with editing_config() as config:
        names = (base, *(f"{base}-{number}" for number in range(2, len(config.agents) + 2)))
        name = next(n for n in names if replacing or config.agents.get(n, agent).id == agent.id)
        config.agents.pop(name, None)  # The last in the file is the last connected.
        config.agents[name] = agent
    return name


def _never_connected() -> Failure:
    return Failure("No such agent was connected from here; try: roost connect echo --name NAME")
