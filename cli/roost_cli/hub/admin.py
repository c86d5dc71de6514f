"""Commands for a hub's operator."""

import os
import shlex
import signal
import sys
from operator import itemgetter
from pathlib import Path
from typing import Annotated, Any

import typer

from roost_cli.hub.commands import hub_errors
from roost_cli.hub_requests import fetch_all_pages, run
from roost_cli.options import AsJson, BaseUrl, DataDir
from roost_cli.terminal import CommandError, print_json, print_line, print_listing, print_note

app = typer.Typer(help="Manage a hub: its users, its backups and its store.", no_args_is_help=True)
users = typer.Typer(help="Create and list users.", no_args_is_help=True)
app.add_typer(users, name="users")


@users.command()
def create(
    login: str,
    email: str | None = None,
    as_json: AsJson = False,
    base_url: BaseUrl = None,
    data_dir: DataDir = None,
) -> None:
    """Create a user, and print their token."""
    body = {"login": login, "email": email}
    made = as_operator(base_url, data_dir, "POST", "/api/admin/users", body)
    if as_json:
        print_json(made)
    else:
        print_note(f"Created {login}. Their token, for `roost login --token`, is shown only now:")
        print_line(made["token"])


@users.command("list")
def list_users(as_json: AsJson = False, base_url: BaseUrl = None, data_dir: DataDir = None) -> None:
    """List the users."""
    found = fetch_all_pages(
        lambda query: as_operator(base_url, data_dir, "GET", f"/api/admin/users?{query}")["users"]
    )
    columns = {name.upper(): itemgetter(name) for name in ("login", "email", "id")}
    print_listing(found, as_json, columns, "No users yet. Try: roost admin users create LOGIN")


@app.command()
def backup(file: Path, data_dir: DataDir = None) -> None:
    """Save the embedded store, its blobs and the generated secret. The hub may be running."""
    from roost_hub.core.settings import Settings
    from roost_hub.server.backups import back_up

    _clean_up_on_sigterm()
    with hub_errors():
        label = back_up(Settings.load(data_dir=data_dir), file)
    print_note(
        f"Saved the hub as of {label.taken_at} to {file}. Keep it as private as the hub's secret."
    )
    if label.blobs_left_at:
        print_note(
            f"Its blobs are in {label.blobs_left_at} and not in the file; back those up too."
        )


@app.command()
def restore(file: Path, data_dir: DataDir = None) -> None:
    """Fill an empty data directory from a backup."""
    from roost_hub.core.settings import Settings
    from roost_hub.server import backups

    _clean_up_on_sigterm()
    with hub_errors():
        settings = Settings.load(data_dir=data_dir)
        label = backups.restore(settings, file)
    command = shlex.join(["roost", "serve", "--data-dir", settings.data_dir])
    secret = "" if label.has_secret else ", with the PLATFORM_SECRET that it had"
    print_note(f"Restored the hub as of {label.taken_at}. Start it{secret}: {command}")
    if label.blobs_left_at:
        print_note(
            f"Its blobs were in {label.blobs_left_at}; set ROOST_BLOB_URL to where they are."
        )


@app.command()
def repair(
    data_dir: DataDir = None,
    confirm: Annotated[bool, typer.Option("--confirm", help="Do not ask.")] = False,
) -> None:
    """Make a damaged embedded store load again, by dropping what follows the damage."""
    from roost_hub.core.settings import Settings
    from roost_hub.server.repair import repair
    from roost_hub.store.append_only import Damage

    def ask(damage: Damage) -> None:
        if damage.offset is None:
            loss = f"everything in the store ({damage.lost_bytes} bytes), and leaves it empty"
        else:
            loss = (
                f"every change from there on ({damage.lost_bytes} bytes). The hub goes back to "
                "that moment, so keys and agents that were revoked later work again"
            )
        print_note(f"{damage}. A repair loses {loss}.")
        print_note(
            "A copy is saved first. If you have a backup, `roost admin restore` may lose less."
        )
        if not confirm:
            if not sys.stdin.isatty():
                raise CommandError("The store was not repaired; add --confirm")
            typer.confirm("Repair the store?", abort=True, err=True)

    _clean_up_on_sigterm()
    with hub_errors():
        copies = repair(Settings.load(data_dir=data_dir), ask)
    for copy in copies:
        print_note(f"Repaired. The files as they were are in {copy}")
    print_note("The store loads." if copies else "The store loads, and needs no repair.")


def _clean_up_on_sigterm() -> None:
    """Handle SIGTERM like Ctrl-C.

    Otherwise a command that is killed by a timeout would leave behind its temporary copy of the
    store, and the server that runs on it.
    """
    signal.signal(signal.SIGTERM, signal.default_int_handler)


def as_operator(
    base_url: str | None, data_dir: str | None, method: str, path: str, body: object = None
) -> Any:
    from roost.api import HubApi

    url, secret = _find_secret(base_url, data_dir)

    async def request() -> Any:
        async with HubApi(url, {"X-Platform-Secret": secret}) as api:
            return await api.request(method, path, body)

    return run(request())


def _find_secret(base_url: str | None, data_dir: str | None) -> tuple[str, str]:
    """Return the hub's URL and its platform secret.

    A secret that a hub generated is sent only to the address that the same hub recorded.
    """
    from roost.login import clean_secret, find_hub
    from roost_hub.core.settings import Settings
    from roost_hub.server.data_dir import DataDir

    if secret := os.environ.get("PLATFORM_SECRET", "").strip():
        return find_hub(base_url), clean_secret(secret)
    with hub_errors():
        files = DataDir(Settings.load(data_dir=data_dir).data_dir)
        own_url, own_secret = files.read_address(), files.read_secret()
    url = find_hub(base_url or os.environ.get("ROOST_URL") or own_url)
    if own_url and own_secret and url.replace("//localhost:", "//127.0.0.1:") == own_url:
        return own_url, own_secret
    raise CommandError(f"No platform secret for {url}; set PLATFORM_SECRET, or pass its --data-dir")
