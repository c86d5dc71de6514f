"""Commands for your agents on the hub."""

import sys
from operator import itemgetter
from typing import Annotated, Any

import typer

from roost_cli.agent_fields import (
    Capabilities,
    Description,
    Type,
    Visibility,
    presence_of,
    rating_of,
    request_fields,
)
from roost_cli.hub_requests import request, request_for_agent
from roost_cli.options import AgentName, AsJson, BaseUrl
from roost_cli.terminal import (
    Columns,
    CommandError,
    print_fields,
    print_json,
    print_line,
    print_listing,
    print_note,
    print_table,
)

app = typer.Typer(help="Your agents on the hub.", no_args_is_help=True)

_AGENTS = "/api/developer/agents"
_AGENT = _AGENTS + "/{id}"


def _visibility_of(agent: dict[str, Any]) -> str:
    return str(agent["visibility"]) if agent["is_published"] else "unpublished"


def _show(agent: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(agent)
        return
    print_fields(
        {
            "Name": agent["name"],
            "Id": agent["id"],
            "Type": agent["agent_type"],
            "Status": f"{presence_of(agent)}, {_visibility_of(agent)}",
            "Description": agent["description"],
            "Capabilities": ", ".join(agent["capabilities"]),
            "Calls from agents": None if agent["allow_a2a"] else "refused",
            "Owner reads calls": "yes" if agent.get("owner_reads_calls") else None,
            "Calls an hour": agent["max_calls_per_hour"] or None,
            "Rating": rating_of(agent),
            "Queued calls": agent.get("queued_calls") or None,
        }
    )
    if instances := agent.get("instances"):
        print_line("")
        print_table(("INSTANCE", "CONNECTED, UTC", "CALLS", "STATE"), map(_instance_row, instances))


def _instance_row(instance: dict[str, Any]) -> tuple[str, ...]:
    limit = f" of {instance['max_calls']}" if instance.get("max_calls") else ""
    return (
        instance.get("instance_id") or "-",
        instance["connected_at"][:16].replace("T", " "),
        f"{instance['open_calls']}{limit}",
        ("draining" if instance["draining"] else "serving") + ", replica" * instance["replica"],
    )


@app.command("list")
def list_agents(as_json: AsJson = False, base_url: BaseUrl = None) -> None:
    """List your agents."""
    columns: Columns = {
        "NAME": itemgetter("name"),
        "TYPE": itemgetter("agent_type"),
        "STATUS": presence_of,
        "VISIBILITY": _visibility_of,
        "ID": itemgetter("id"),
    }
    agents = request(base_url, "GET", _AGENTS)["agents"]
    print_listing(agents, as_json, columns, "No agents yet. Try: roost agents create --name NAME")


@app.command()
def create(
    name: Annotated[str, typer.Option(help="In ASCII.")],
    agent_type: Type = None,
    description: Description = None,
    visibility: Visibility = None,
    capabilities: Capabilities = None,
    as_json: AsJson = False,
    base_url: BaseUrl = None,
) -> None:
    """Create an agent. Only you can call it until it is published."""
    body = request_fields(
        name=name,
        agent_type=agent_type,
        description=description,
        visibility=visibility,
        capabilities=capabilities,
    )
    _show(request(base_url, "POST", _AGENTS, body)["agent"], as_json)


@app.command()
def update(
    agent: AgentName,
    name: Annotated[str | None, typer.Option(help="In ASCII.")] = None,
    agent_type: Type = None,
    description: Description = None,
    visibility: Visibility = None,
    capabilities: Capabilities = None,
    allow_a2a: Annotated[
        bool | None, typer.Option(help="Whether other agents may call it.")
    ] = None,
    owner_reads_calls: Annotated[
        bool | None, typer.Option(help="Whether you may read later calls to it. Callers are told.")
    ] = None,
    max_calls_per_hour: Annotated[int | None, typer.Option(min=0, help="0 for no cap.")] = None,
    as_json: AsJson = False,
    base_url: BaseUrl = None,
) -> None:
    """Change an agent."""
    body = request_fields(
        name=name,
        agent_type=agent_type,
        description=description,
        visibility=visibility,
        capabilities=capabilities,
        allow_a2a=allow_a2a,
        owner_reads_calls=owner_reads_calls,
        max_calls_per_hour=max_calls_per_hour,
    )
    if not body:
        raise CommandError("Nothing to change; see `roost agents update --help`")
    saved = request_for_agent(agent, base_url, "PUT", _AGENT, body)["agent"]
    _show(saved, as_json)
    if owner_reads_calls and "owner_reads_calls" not in saved:
        raise CommandError("The hub is too old for --owner-reads-calls; upgrade it")


@app.command()
def show(agent: AgentName, as_json: AsJson = False, base_url: BaseUrl = None) -> None:
    """Show an agent, with its connected instances and its queue."""
    _show(request_for_agent(agent, base_url, "GET", _AGENT), as_json)


@app.command()
def publish(
    agent: AgentName,
    visibility: Visibility = None,
    as_json: AsJson = False,
    base_url: BaseUrl = None,
) -> None:
    """Let others find and call an agent. It must be online."""
    body = request_fields(is_published=True, visibility=visibility)
    _show(request_for_agent(agent, base_url, "PUT", _AGENT, body)["agent"], as_json)


@app.command()
def unpublish(agent: AgentName, as_json: AsJson = False, base_url: BaseUrl = None) -> None:
    """Unpublish an agent, so that only you can call it."""
    _show(
        request_for_agent(agent, base_url, "PUT", _AGENT, {"is_published": False})["agent"], as_json
    )


@app.command()
def delete(
    agent: AgentName,
    confirm: Annotated[bool, typer.Option("--confirm", help="Do not ask.")] = False,
    base_url: BaseUrl = None,
) -> None:
    """Delete an agent, and disconnect it."""
    from roost.config import editing_config

    found = request_for_agent(agent, base_url, "GET", _AGENT)
    if not confirm:
        if not sys.stdin.isatty():
            raise CommandError(f"Deleting {found['name']} cannot be undone; add --confirm")
        typer.confirm(f"Delete {found['name']!r} for good?", abort=True, err=True)
    request_for_agent(found["id"], base_url, "DELETE", _AGENT)
    with editing_config() as config:
        config.agents = {
            name: each for name, each in config.agents.items() if each.id != found["id"]
        }
    print_note(f"Deleted {found['name']}")


@app.command()
def ticket(agent: AgentName, as_json: AsJson = False, base_url: BaseUrl = None) -> None:
    """Print a command that connects an agent from another machine."""
    made = request_for_agent(agent, base_url, "POST", _AGENT + "/connect-ticket")
    if as_json:
        print_json(made)
    else:
        print_note(
            "Run this on the machine that will host the agent. It works once, within 15 minutes:"
        )
        print_line(made["command"])
