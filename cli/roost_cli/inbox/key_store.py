"""The inboxes on this machine."""

import json
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TypeVar

from roost import Inbox, InboxKeys, UnreadableMail
from roost.config import home, write_private
from roost.keyfiles import decode, reading
from roost_cli.hub_requests import find_agent, run, with_hub
from roost_cli.key_files import file_name
from roost_cli.passphrases import unlock
from roost_cli.terminal import CommandError, print_note
from roost_protocol.ids import parse_uuid, slugify

T = TypeVar("T")

RETRY_SECONDS = 5


def key_file(key_name: str) -> Path:
    return home() / "inbox" / file_name(key_name)


def peer_id(name: str, base_url: str | None) -> str:
    if agent_id := parse_uuid(name):
        return agent_id
    for path in (home() / "inbox").glob("*.json"):
        if path.stem == name.lower():
            with reading(path) as data:
                return str(decode(data, dict[str, object]).get("agent_id"))
    return with_hub(base_url, lambda api: find_agent(api, name))


def with_inbox(key_name: str, base_url: str | None, work: Callable[[Inbox], Awaitable[T]]) -> T:
    if not key_file(key_name).exists():
        raise CommandError(
            f"There is no inbox named {key_name} here; run `roost inbox init --as {key_name}`"
        )
    keys, _ = unlock(InboxKeys.load, key_file(key_name))

    async def opened() -> T:
        async with Inbox(
            keys, base_url, on_unreadable=_save_unreadable, patience=RETRY_SECONDS
        ) as inbox:
            return await work(inbox)

    return run(opened())


def _save_unreadable(mail: UnreadableMail) -> None:
    path = home() / "inbox/unreadable" / f"{slugify(mail.id)[:40]}.json"
    path.parent.mkdir(mode=0o700, exist_ok=True)
    # Not orjson: the entry must be kept even if it holds integers beyond 64 bits.
    write_private(path, json.dumps(mail.entry).encode())
    print_note(f"Message {mail.id} cannot be read ({mail.reason}); it is kept in {path}")
