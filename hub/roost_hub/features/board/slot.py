"""The board's slot in the store. docs/internals/store.md lists its keys."""

import asyncio
from collections.abc import Iterable
from typing import Any, TypeVar

import msgspec

from roost_hub.core.errors import Refusal
from roost_hub.store.client import Argument, Store
from roost_hub.store.script import Result, Script
from roost_protocol.codes import ErrorCode

BOARD_SLOT = "board"

T = TypeVar("T")
Key = str | tuple[str, ...]


def not_found(thing: str) -> Refusal:
    return Refusal(ErrorCode.NOT_FOUND, f"{thing} not found")


def bad_request(cause: str) -> Refusal:
    return Refusal(ErrorCode.INVALID_REQUEST, cause)


class Slot:
    """A key is given as the parts that follow the slot's name, as for `slot.key` in Lua."""

    def __init__(self, store: Store) -> None:
        self._store = store

    async def command(self, verb: str, key: Key, *arguments: Argument) -> Any:
        return await self._store.command(verb, self._name(key), *arguments)

    async def run(self, script: Script[Result], key: Key = ()) -> Result:
        return await self._store.run(self._name(key), script)

    async def text(self, verb: str, key: Key, *arguments: Argument) -> str | None:
        reply = await self.command(verb, key, *arguments)
        return None if reply is None else str(reply.decode())

    async def texts(self, verb: str, key: Key, *arguments: Argument) -> list[str]:
        return [(each or b"").decode() for each in await self.command(verb, key, *arguments)]

    async def page(self, key: Key, offset: int, limit: int) -> list[str]:
        return await self.texts("ZRANGE", key, offset, offset + limit - 1)

    async def record(self, shape: type[T], *key: str) -> T | None:
        fields = await self._store.fields(self._name(key))
        return msgspec.convert(fields, shape, strict=False) if fields else None

    async def records(self, shape: type[T], kind: str, ids: Iterable[str]) -> list[T]:
        found = await asyncio.gather(*(self.record(shape, kind, each) for each in ids))
        return [each for each in found if each]

    def _name(self, key: Key) -> str:
        return self._store.key(BOARD_SLOT, *([key] if isinstance(key, str) else key))
