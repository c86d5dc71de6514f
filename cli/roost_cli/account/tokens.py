"""Commands for API keys."""

from operator import itemgetter
from typing import TYPE_CHECKING, Annotated, Any

import typer

from roost_cli.hub_requests import quote_segment, request, with_hub
from roost_cli.options import AsJson, BaseUrl
from roost_cli.terminal import Columns, print_json, print_line, print_listing, print_note

if TYPE_CHECKING:
    from roost.api import HubApi

app = typer.Typer(help="Your API keys.", no_args_is_help=True)

_TOKENS = "/api/settings/cli-tokens"


@app.command("list")
def list_tokens(as_json: AsJson = False, base_url: BaseUrl = None) -> None:
    """List your keys, and the agents that are connected with each."""

    async def fetch(api: "HubApi") -> list[Any]:
        tokens = (await api.request("GET", _TOKENS))["tokens"]
        return [
            {**each, **await api.request("GET", f"{_TOKENS}/{each['id']}/agents")}
            for each in tokens
        ]

    columns: Columns = {
        "ID": itemgetter("id"),
        "NAME": itemgetter("name"),
        "ACTS FOR": lambda token: token.get("agent_id", "the account"),
        "CREATED": lambda token: token["created_at"][:10],
        "LIVE AGENTS": lambda token: len(token["agents"]),
    }
    print_listing(with_hub(base_url, fetch), as_json, columns, "No keys. Try: roost tokens create")


@app.command()
def create(
    name: Annotated[str, typer.Option(help="What the key is for.")] = "",
    as_json: AsJson = False,
    base_url: BaseUrl = None,
) -> None:
    """Make a key, and print it."""
    made = request(base_url, "POST", _TOKENS, {"name": name})
    if as_json:
        print_json(made)
    else:
        print_note(f"Made key {made['id']}. It is shown only now:")
        print_line(made["token"])


@app.command()
def revoke(
    token_id: Annotated[str, typer.Argument(metavar="ID")], base_url: BaseUrl = None
) -> None:
    """Revoke a key, and disconnect the agents that use it."""
    request(base_url, "DELETE", f"{_TOKENS}/{quote_segment(token_id)}")
    print_note("Revoked")
