"""From `roost connect`'s arguments and what was saved to a running connector."""

import logging
from dataclasses import dataclass
from pathlib import Path

from roost import Agent
from roost.api import HubApi
from roost.config import SavedAgent, editing_config, load_config
from roost.directory import ensure_agent
from roost.login import find_hub, find_login
from roost_adapters import AdapterOptions
from roost_adapters.connector import Connector
from roost_adapters.registry import load_adapter
from roost_cli.terminal import Failure
from roost_protocol.ids import parse_uuid, slugify


@dataclass(frozen=True)
class Wishes:
    type: str | None
    name: str | None
    agent_id: str | None
    command: str | None
    project: Path | None
    base_url: str | None


async def run_local_agent(wishes: Wishes) -> None:
    local_name, plan = _plan(wishes)
    adapter = load_adapter(
        plan.type, AdapterOptions(project=Path(plan.project), command=plan.command)
    )
    login = find_login(plan.hub)
    async with HubApi.signed_in(login) as api:
        if wishes.name and not wishes.agent_id:
            plan.id = await ensure_agent(api, wishes.name, plan.type)
        record = await api.request("GET", f"/api/developer/agents/{plan.id}")
    _save(local_name or record["slug"], plan)

    logging.basicConfig(format="%(message)s")
    logging.getLogger("roost").setLevel(logging.INFO)
    connector = Connector(adapter)
    await connector.serve(
        Agent(
            connector.reply,
            agent_id=plan.id,
            url=login.url,
            token=login.token,
            agent_type=plan.type,
        )
    )


def _plan(wishes: Wishes) -> tuple[str | None, SavedAgent]:
    """The wishes, completed from the saved agent that they name, if they give no type."""
    agent_id = parse_uuid(wishes.agent_id or "")
    if wishes.agent_id and not agent_id:
        raise Failure("--agent-id is not a UUID; for a name, use --name")
    local_name = slugify(wishes.name or "") or None
    if wishes.type:
        if not (wishes.name or agent_id):
            raise Failure(f"Say which agent this is: roost connect {wishes.type} --name NAME")
        plan = SavedAgent(agent_id or "", find_hub(wishes.base_url), wishes.type, str(Path.cwd()))
    else:
        local_name, plan = _find_saved(local_name, agent_id)
        plan.hub = find_hub(wishes.base_url or plan.hub)
    plan.command = wishes.command or plan.command
    plan.project = str(wishes.project.absolute()) if wishes.project else plan.project
    return local_name, plan


def _find_saved(local_name: str | None, agent_id: str | None) -> tuple[str, SavedAgent]:
    for name, saved in reversed(load_config().agents.items()):
        if local_name in (None, name) and agent_id in (None, saved.id):
            return name, saved
    raise Failure("No such agent was connected from here; try: roost connect echo --name NAME")


def _save(local_name: str, plan: SavedAgent) -> None:
    with editing_config() as config:
        config.agents.pop(local_name, None)  # The last in the file is the last connected.
        config.agents[local_name] = plan
