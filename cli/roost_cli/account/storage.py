"""`roost storage`: what the hub stores for an account, and deleting it."""

import sys
from collections.abc import Awaitable, Callable
from operator import attrgetter, itemgetter
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from roost_cli.amounts import describe_size, describe_use
from roost_cli.durations import parse_duration
from roost_cli.hub_requests import find_agent, run
from roost_cli.options import AsJson, BaseUrl, CalledAgent
from roost_cli.terminal import (
    Columns,
    CommandError,
    print_json,
    print_line,
    print_listing,
    print_note,
    print_table,
)

if TYPE_CHECKING:
    from roost import Client

T = TypeVar("T")

app = typer.Typer(help="What the hub stores for you, and your quota.")

_HOW_TO_DELETE = """\
To free some:
  roost storage delete-sessions --agent AGENT KEY…    (roost chat AGENT --list has the keys)
  roost storage delete-sessions --agent AGENT --older-than 30d
  roost storage delete-files ID…                      (roost storage files has the ids)"""


def _with_client(base_url: str | None, work: Callable[["Client"], Awaitable[T]]) -> T:
    from roost_cli.calls.target import account_client

    async def signed_in() -> T:
        async with account_client(base_url) as client:
            return await work(client)

    return run(signed_in())


@app.callback(invoke_without_command=True)
def show_use(context: typer.Context, as_json: AsJson = False, base_url: BaseUrl = None) -> None:
    if context.invoked_subcommand:
        if as_json or base_url:
            raise CommandError(f"Put the options after `{context.invoked_subcommand}`")
        return

    import msgspec

    from roost_cli.calls.record_list import agent_names

    async def show(client: "Client") -> None:
        use = await client.storage()
        if as_json:
            print_json(msgspec.to_builtins(use))
            return
        names = await agent_names(client._api, use.call_bytes)
        rows = [(f"Calls to {names[key]}", size, key) for key, size in use.call_bytes.items()]
        rows = sorted([*rows, ("Files", use.file_bytes, "")], key=itemgetter(1), reverse=True)
        print_line(f"Stored: {describe_use(use.used_bytes, use.quota_bytes)}\n")
        shown = ((what, describe_size(size), key) for what, size, key in rows)
        print_table(("WHAT", "SIZE", "AGENT"), shown)
        print_note(f"\n{_HOW_TO_DELETE}")

    _with_client(base_url, show)


@app.command("files")
def list_files(as_json: AsJson = False, base_url: BaseUrl = None) -> None:
    """List the files that the hub stores for you."""
    import msgspec

    files = _with_client(base_url, lambda client: client.stored_files())
    columns: Columns = {
        "NAME": attrgetter("name"),
        "SIZE": lambda file: describe_size(file.size),
        "TYPE": attrgetter("type"),
        "ID": attrgetter("id"),
    }
    print_listing(msgspec.to_builtins(files) if as_json else files, as_json, columns, "No files")


@app.command()
def delete_files(
    file_ids: Annotated[list[str], typer.Argument(metavar="ID…")], base_url: BaseUrl = None
) -> None:
    """Delete stored files. Calls that they were attached to lose them."""

    async def delete(client: "Client") -> None:
        for file_id in file_ids:
            await client.delete_file(file_id.strip())
            print_note(f"Deleted {file_id}")

    _with_client(base_url, delete)


@app.command()
def delete_sessions(
    agent: CalledAgent,
    keys: Annotated[list[str] | None, typer.Argument(metavar="[KEY]…")] = None,
    older_than: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="Those last active longer ago, such as 30d or 0."),
    ] = None,
    confirm: Annotated[bool, typer.Option("--confirm", help="Do not ask.")] = False,
    base_url: BaseUrl = None,
) -> None:
    """Delete your sessions with an agent, with their calls' content and files."""
    if bool(keys) == (older_than is not None):
        raise CommandError("Give either the sessions' keys or --older-than")
    idle_for = None if older_than is None else _parse_age(older_than)
    if idle_for is not None and not confirm:
        if not sys.stdin.isatty():
            raise CommandError("Deleting sessions cannot be undone; add --confirm")
        question = "Delete these sessions, also those of your agents, for good?"
        typer.confirm(question, abort=True, err=True)

    async def delete(client: "Client") -> int:
        agent_id = await find_agent(client._api, agent)
        if idle_for is not None:
            return await client.delete_idle_sessions(agent_id, idle_for)
        for key in keys or ():
            await client.delete_session(agent_id, key)
        return len(keys or ())

    count = _with_client(base_url, delete)
    print_note(f"Deleted {count} session{'s' * (count != 1)}")


def _parse_age(age: str) -> float:
    try:
        return parse_duration(age)
    except ValueError as error:
        raise CommandError(f"--older-than: {error}") from None
