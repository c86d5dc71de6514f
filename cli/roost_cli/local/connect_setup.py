"""Turning the options or the ticket of `roost connect` into a saved agent that is ready to run."""

from roost import ConfigError
from roost.api import HubApi
from roost.config import SavedAgent, load_config
from roost.directory import ensure_agent
from roost.login import Login, find_hub, find_login, hub_url
from roost_adapters.registry import has_adapter
from roost_cli.account.signin import save_login_if_first
from roost_cli.hub_requests import quote_segment
from roost_cli.local.connect_options import ConnectOptions
from roost_cli.local.saved_agents import adapter_for, find_saved, save_agent, unknown_agent_error
from roost_cli.terminal import CommandError, print_note
from roost_protocol.ids import parse_uuid


async def prepare(options: ConnectOptions) -> tuple[str, SavedAgent]:
    """Work out which agent is meant and how to run it, and save that under a local name."""
    if options.ticket_url:
        return await _redeem(options, options.ticket_url)
    agent_id = parse_uuid(options.agent_id or "")
    if options.agent_id and not agent_id:
        raise CommandError("--agent-id is not a UUID; for a name, use --name")
    name = options.name or (None if agent_id else options.type)

    hub = find_hub(options.base_url) if options.type or options.base_url else None
    local_name, agent = find_saved(name, agent_id, hub)
    if agent is None and not options.type:
        raise unknown_agent_error()
    agent = options.applied_to(agent or SavedAgent(agent_id or "", find_hub(hub), "", ""))
    login = find_login(agent.hub, agent.token)
    if options.type and name and not (agent_id or agent.token):
        agent.id = ""
    await adapter_for(agent).check_available()
    async with HubApi.signed_in(login) as api:
        agent.id = agent.id or await ensure_agent(api, name or "", agent.type)
        record = await api.request("GET", f"/api/developer/agents/{agent.id}")
    return save_agent(
        local_name or name or record["slug"], agent, replacing=bool(local_name)
    ), agent


async def _redeem(options: ConnectOptions, ticket_url: str) -> tuple[str, SavedAgent]:
    base, _, ticket = ticket_url.strip().rstrip("/").rpartition("/api/connect/")
    if not base:
        raise CommandError("--setup takes the URL that `roost agents ticket` prints")
    agent = options.applied_to(SavedAgent("", hub_url(base), "", ""))
    # Run every check that can fail before the single-use ticket is redeemed.
    load_config()
    if agent.type:
        await adapter_for(agent).check_available()
    async with HubApi(agent.hub, {}) as api:
        redeemed = await api.request("GET", f"/api/connect/{quote_segment(ticket)}")
    agent.id, agent.token = redeemed["agent_id"], redeemed["token"]
    agent.type = agent.type or redeemed["agent_type"]
    local_name = save_agent(options.name or redeemed["agent_name"], agent, replacing=False)
    if await save_login_if_first(Login(agent.hub, redeemed["token"])):
        print_note(f"Signed in to {agent.hub} as this agent")
    try:
        await adapter_for(agent).check_available()
    except ConfigError as error:
        advice = f"The agent's key is saved, so {_next_step(local_name, agent)}"
        raise CommandError(f"{error}. {advice}") from None
    return local_name, agent


def _next_step(local_name: str, agent: SavedAgent) -> str:
    if has_adapter(agent.type):
        return f"fix that, and go on with: roost connect --name {local_name}"
    # When a type is given, the name is looked up on one hub only. Name the hub, or that would be
    # the default one.
    return f"go on with: roost connect TYPE --name {local_name} --base-url {agent.hub}"
