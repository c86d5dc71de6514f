"""Commands for signing in, and for the profile."""

import contextlib
from operator import itemgetter
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from roost_cli.agent_fields import describe_account, presence_of
from roost_cli.amounts import describe_use
from roost_cli.hub_requests import quote_segment, request, run, with_hub
from roost_cli.options import AsJson, BaseUrl
from roost_cli.terminal import (
    Columns,
    CommandError,
    print_json,
    print_line,
    print_listing,
    print_note,
)

if TYPE_CHECKING:
    from roost.api import HubApi

app = typer.Typer()
profile = typer.Typer(help="Your public profile.", no_args_is_help=True)
app.add_typer(profile, name="profile")

_PROFILE = "/api/user/profile"


@app.command()
def login(
    token: Annotated[
        str | None, typer.Option(help="An API key, or - to read it from stdin.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Sign in again.")] = False,
    approve: Annotated[
        str | None, typer.Option(metavar="CODE", help="Let another device into your account.")
    ] = None,
    base_url: BaseUrl = None,
) -> None:
    """Sign in to a hub. Without --token, another device that is signed in approves it."""
    from roost_cli.account.signin import sign_in

    if approve:
        answer = request(base_url, "POST", "/api/auth/device/approve", {"user_code": approve})
        print_note(f"Approved {answer['client_info']['device_name'] or 'the device'}")
    else:
        run(sign_in(base_url, token, force=force))


@app.command()
def logout(base_url: BaseUrl = None) -> None:
    """Forget the saved key. It stays valid until `roost tokens revoke`."""
    from roost.config import editing_config
    from roost.login import find_hub

    url = find_hub(base_url)
    with editing_config() as config:
        was_signed_in = config.tokens.pop(url, None)
    print_note(f"Signed out of {url}" if was_signed_in else f"There was no saved login for {url}")


@app.command()
def status(as_json: AsJson = False, base_url: BaseUrl = None) -> None:
    """Show the hub, who you are there, and your agents, and how much is stored."""
    from roost import Refused

    async def fetch(api: "HubApi") -> dict[str, Any]:
        user = await api.request("GET", _PROFILE)
        found = {"hub": api.url, "user": user, **await api.request("GET", "/api/developer/agents")}
        with contextlib.suppress(Refused):  # A hub of release 0.1 has no quota.
            found["storage"] = await api.request("GET", "/api/storage")
        return found

    found = with_hub(base_url, fetch)
    if as_json:
        print_json(found)
        return
    print_line(f"Signed in to {found['hub']} as {describe_account(found)}")
    if use := found.get("storage"):
        print_line(f"Stored: {describe_use(use['used_bytes'], use['quota_bytes'])}")
    print_line("")
    columns: Columns = {"AGENT": itemgetter("name"), "STATUS": presence_of, "ID": itemgetter("id")}
    print_listing(found["agents"], False, columns, "No agents yet. Try: roost connect echo")


@app.command()
def console(base_url: BaseUrl = None) -> None:
    """Print a link that signs one browser in to the web console."""
    # The link is not opened from here, because that would put it on a browser's command line, which
    # other users can read.
    print_line(request(base_url, "POST", "/api/auth/console-link")["url"])
    print_note("It works once, within 15 minutes.")


@profile.command("open")
def open_profile(base_url: BaseUrl = None) -> None:
    """Print the address of your public page, and on a terminal open it in a browser."""
    import sys

    from roost.login import find_hub
    from roost_cli.browser import show_in_browser

    url = (
        f"{find_hub(base_url)}/authors/{quote_segment(request(base_url, 'GET', _PROFILE)['login'])}"
    )
    print_line(url)
    if sys.stdout.isatty():
        show_in_browser(url)


@profile.command()
def copy_login_email(base_url: BaseUrl = None) -> None:
    """Make your account's email address your public one."""
    email = request(base_url, "GET", _PROFILE)["email"]
    if not email:
        raise CommandError("This login has no email address to copy")
    request(base_url, "PATCH", _PROFILE, {"email": email})
    print_note(f"{email} is now public")


@profile.command()
def approval(setting: Literal["on", "off"], base_url: BaseUrl = None) -> None:
    """Set whether new subscribers must wait for your approval."""
    request(base_url, "PATCH", _PROFILE, {"require_approval": setting == "on"})
    print_note(f"Approval of subscribers is {setting}")
