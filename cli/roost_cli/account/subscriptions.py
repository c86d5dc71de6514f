"""Commands for subscriptions, which open an author's private agents to others."""

from operator import itemgetter
from typing import Any

import typer

from roost_cli.hub_requests import fetch_all_pages, quote_segment, request
from roost_cli.options import AsJson, BaseUrl
from roost_cli.terminal import Columns, print_listing, print_note

app = typer.Typer()
subscribers = typer.Typer(help="Who may call your private agents.", no_args_is_help=True)
app.add_typer(subscribers, name="subscribers")

_SUBSCRIBERS = "/api/user/subscribers"


def _print_subscriptions(items: list[Any], person: str, as_json: bool, if_empty: str) -> None:
    columns: Columns = {
        "LOGIN": lambda item: item[person]["login"],
        "NAME": lambda item: item[person]["name"],
        "STATUS": itemgetter("status"),
        "SINCE": lambda item: item["created_at"][:10],
    }
    print_listing(items, as_json, columns, if_empty)


@app.command()
def subscribe(login: str, base_url: BaseUrl = None) -> None:
    """Subscribe to an author, to call their private agents."""
    answer = request(base_url, "POST", f"/api/authors/{quote_segment(login)}/subscribe")
    print_note(
        f"Subscribed to {login}"
        if answer["status"] == "active"
        else f"Waiting for {login} to approve"
    )


@app.command()
def unsubscribe(login: str, base_url: BaseUrl = None) -> None:
    """End a subscription."""
    request(base_url, "DELETE", f"/api/authors/{quote_segment(login)}/subscribe")
    print_note(f"Not subscribed to {login} any more")


@app.command()
def subscriptions(as_json: AsJson = False, base_url: BaseUrl = None) -> None:
    """List the authors that you subscribe to."""
    found = request(base_url, "GET", "/api/user/subscriptions")["subscriptions"]
    _print_subscriptions(found, "author", as_json, "No subscriptions. Try: roost subscribe LOGIN")


@subscribers.command("list")
def list_subscribers(as_json: AsJson = False, base_url: BaseUrl = None) -> None:
    """List your subscribers, and those who wait for approval."""
    found = fetch_all_pages(
        lambda query: request(base_url, "GET", f"{_SUBSCRIBERS}?{query}")["subscribers"]
    )
    _print_subscriptions(found, "user", as_json, "No subscribers")


@subscribers.command()
def approve(login: str, base_url: BaseUrl = None) -> None:
    """Approve a subscriber, which also opens your private skills to them."""
    request(base_url, "POST", f"{_SUBSCRIBERS}/{quote_segment(login)}/approve")
    print_note(f"Approved {login}")


@subscribers.command()
def remove(login: str, base_url: BaseUrl = None) -> None:
    """Remove a subscriber. To keep them out, run `roost profile approval on`."""
    request(base_url, "DELETE", f"{_SUBSCRIBERS}/{quote_segment(login)}")
    print_note(f"Removed {login}")
