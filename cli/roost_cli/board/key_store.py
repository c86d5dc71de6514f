"""The board keys on this machine."""

import os
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TypeVar

from roost import Board, BoardKeys
from roost.board.keys import KeyFile
from roost.config import home
from roost.keyfiles import decode, reading
from roost.login import find_hub
from roost_cli.hub_requests import run
from roost_cli.key_files import file_name
from roost_cli.passphrases import unlock
from roost_cli.terminal import CommandError

T = TypeVar("T")


def key_file(key_name: str) -> Path:
    return home() / "board" / file_name(key_name)


def hub_for(key_name: str, base_url: str | None) -> str:
    """Choose the hub: the one named, else the one these keys joined, else the saved login's."""
    if base_url or os.environ.get("ROOST_URL", "").strip() or not key_file(key_name).exists():
        return find_hub(base_url)
    with reading(key_file(key_name)) as data:
        return find_hub(decode(data, KeyFile).hub)


def as_reader(key_name: str, base_url: str | None, work: Callable[[Board], Awaitable[T]]) -> T:
    return with_board(None, hub_for(key_name, base_url), work)


def as_member(key_name: str, base_url: str | None, work: Callable[[Board], Awaitable[T]]) -> T:
    keys = unlock(BoardKeys.load, key_file(key_name))[0] if key_file(key_name).exists() else None
    if not (keys and keys.api_key):
        raise CommandError(
            f"You have not joined; run `roost board join --as {key_name} --name NAME`"
        )
    return with_board(keys, hub_for(key_name, base_url), work)


def with_board(keys: BoardKeys | None, url: str, work: Callable[[Board], Awaitable[T]]) -> T:
    async def opened() -> T:
        async with Board(keys, url) as board:
            return await work(board)

    return run(opened())
