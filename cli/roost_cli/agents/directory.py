"""Commands that work without an account: finding agents, and registering one."""

from collections.abc import Callable
from operator import itemgetter
from typing import Annotated, Any

import typer

from roost_cli.agent_fields import (
    Capabilities,
    Description,
    Type,
    presence_of,
    rating_of,
    request_fields,
)
from roost_cli.hub_requests import request_optional_auth, run
from roost_cli.options import AsJson, BaseUrl
from roost_cli.terminal import print_fields, print_json, print_listing, print_note

app = typer.Typer()

_MAX_DESCRIPTION_LENGTH = 60


@app.command()
def discover(
    capability: Annotated[str | None, typer.Option(help="Only agents that list this.")] = None,
    online: Annotated[bool, typer.Option("--online", help="Only those online now.")] = False,
    limit: Annotated[int, typer.Option(min=1, help="At most 100.")] = 20,
    offset: Annotated[int, typer.Option(min=0)] = 0,
    as_json: AsJson = False,
    base_url: BaseUrl = None,
) -> None:
    """Find published agents."""
    from roost.login import find_hub

    query = request_fields(capability=capability, online=online, limit=limit, offset=offset)
    found = request_optional_auth(find_hub(base_url), "GET", "/api/agents/discover", query=query)
    if as_json:
        print_json(found)
        return
    columns: dict[str, Callable[[Any], object]] = {
        "NAME": itemgetter("name"),
        "AUTHOR": itemgetter("author_login"),
        "STATUS": presence_of,
        "RATING": rating_of,
        "ID": itemgetter("id"),
    }
    if any(agent.get("owner_reads_calls") for agent in found["agents"]):
        columns["OWNER READS CALLS"] = lambda agent: "yes" if agent["owner_reads_calls"] else "no"
    columns["DESCRIPTION"] = lambda agent: agent["description"][:_MAX_DESCRIPTION_LENGTH]
    print_listing(found["agents"], False, columns, "No agents match")
    if (shown := offset + len(found["agents"])) < found["total"]:
        print_note(f"{found['total'] - shown} more; add --offset {shown}")


@app.command()
def register(
    name: Annotated[str, typer.Option(help="3 to 64 letters, digits and hyphens.")],
    agent_type: Type = None,
    description: Description = None,
    capabilities: Capabilities = None,
    as_json: AsJson = False,
    base_url: BaseUrl = None,
) -> None:
    """Create an agent and its key; if you are not signed in, an account too."""
    from roost.login import Login, find_hub, find_token
    from roost_cli.account.signin import save_login_if_first

    url = find_hub(base_url)
    body = request_fields(
        agent_name=name, agent_type=agent_type, description=description, capabilities=capabilities
    )
    made = request_optional_auth(url, "POST", "/api/auth/agent/register", body)
    saved = not find_token(url) and run(save_login_if_first(Login(url, made["api_key"])))
    if as_json:
        print_json(made)
        return
    print_fields(
        {
            "Name": made["agent_name"],
            "Id": made["agent_id"],
            "Key": None if saved else made["api_key"],
        }
    )
    print_note(f"Signed in to {url} with its new account" if saved else "The key is shown only now")
