"""Commands for signing in."""

import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from roost_cli.options import AsJson, BaseUrl, run, with_hub
from roost_cli.terminal import Failure, note, say, say_json, say_table

if TYPE_CHECKING:
    from roost.api import HubApi

app = typer.Typer()


@app.command()
def login(
    token: Annotated[str, typer.Option(help="An API token, or - to read it from stdin.")],
    base_url: BaseUrl = None,
) -> None:
    """Sign in to a hub, and make it the default."""
    from roost.api import HubApi
    from roost.config import editing_config
    from roost.errors import Refused
    from roost.login import Login, clean_secret, find_hub

    credentials = Login(find_hub(base_url), clean_secret(_read_stdin() if token == "-" else token))

    async def whose() -> Any:
        async with HubApi.signed_in(credentials) as api:
            return await api.request("GET", "/api/user/profile")

    try:
        user = run(whose())
    except Refused as refused:
        raise Failure(f"{credentials.url} did not accept the token: {refused}") from None
    with editing_config() as config:
        config.hub = credentials.url
        config.tokens[credentials.url] = credentials.token
    note(f"Signed in to {credentials.url} as {user['login']}")


def _read_stdin() -> str:
    from roost_protocol.text import decode_saved_text

    try:
        return decode_saved_text(sys.stdin.buffer.read())
    except UnicodeError:
        raise Failure("The token on stdin is not text; paste it again") from None


@app.command()
def status(as_json: AsJson = False, base_url: BaseUrl = None) -> None:
    """Show the hub, who you are there, and your agents."""

    async def look(api: "HubApi") -> dict[str, Any]:
        user = await api.request("GET", "/api/user/profile")
        return {"hub": api.url, "user": user, **await api.request("GET", "/api/developer/agents")}

    found = with_hub(base_url, look)
    if as_json:
        say_json(found)
        return
    say(f"Signed in to {found['hub']} as {found['user']['login']}\n")
    rows = [
        (
            agent["name"],
            agent["agent_type"],
            "online" if agent["is_online"] else "offline",
            agent["id"],
        )
        for agent in found["agents"]
    ]
    if rows:
        say_table(["AGENT", "TYPE", "STATUS", "ID"], rows)
    else:
        say("No agents yet. Try: roost connect echo --name echo")
