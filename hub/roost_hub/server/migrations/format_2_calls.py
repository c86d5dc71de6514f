"""From format 1, where calls and turns are hashes that expire, to format 2 and its records.

Format 1 has no list of them, so this step scans the keyspace. One script converts a call together
with its turn. The turns that are left after all calls are those that have no call. Content stays in
the store, and is due to be archived as soon as a node serves.
"""

import asyncio
import itertools
import logging
import re
from collections import defaultdict
from collections.abc import AsyncIterator
from typing import Literal

import msgspec
from redis.exceptions import RedisError

from roost_hub.core.clock import to_ms
from roost_hub.core.errors import StoreUnavailable
from roost_hub.core.settings import Settings
from roost_hub.store.client import LINK_ERRORS, Store
from roost_hub.store.schedule import Schedule
from roost_hub.store.script import Script

logger = logging.getLogger(__name__)

_BATCH = 1000
_MAX_SCRIPTS_AT_ONCE = 4  # Each may have to split a result of 64 MiB, within the store's timeout.
_PLATFORM = "platform"

_Kind = Literal["call", "turns", "stats"]
"""What follows the agent's slot in the name of a key."""


class _Item(msgspec.Struct):
    name: str
    """A request id, a session's key or a day."""
    caller: str
    account: str = ""


class _Progress(msgspec.Struct):
    finished: int
    """How many of the items need nothing more."""
    converted: int


class _Convert(Script[_Progress]):
    """Convert the first of some items of one agent, as many as make a short script."""

    file = "format_2_calls.lua"
    kind: _Kind
    items: list[_Item]
    session_retention_ms: int


class _Agent(msgspec.Struct):
    owner_id: str | None = None


async def migrate(store: Store, settings: Settings) -> None:
    step = _Step(store, settings)
    calls, turns = await step.convert_all("call"), await step.convert_all("turns")
    await step.convert_all("stats")
    logger.info("Made records of %d calls, and of %d turns that had no call", calls, turns)


class _Step:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store = store
        self._retention_ms = to_ms(settings.session_retention)
        self._upkeep = Schedule(store, "upkeep", settings)
        self._room = asyncio.Semaphore(_MAX_SCRIPTS_AT_ONCE)
        self._accounts: dict[tuple[str, str], str] = {}

    async def convert_all(self, kind: _Kind) -> int:
        """Scans until it finds nothing to do, since a slot that moves can hide keys from a scan."""
        total = 0
        while converted := await self._convert_found(kind):
            total += converted
        return total

    async def _convert_found(self, kind: _Kind) -> int:
        converted = 0
        async for names in self._scan(kind):
            by_agent = await self._items(kind, names)
            converted += sum(
                await asyncio.gather(*(self._convert(kind, *each) for each in by_agent.items()))
            )
        return converted

    async def _scan(self, kind: _Kind) -> AsyncIterator[list[tuple[str, str]]]:
        """Batches of an agent's id and the rest of a key's name, from every master."""
        start = self._store.key("a:").removesuffix("}")
        pattern = re.sub(r"[][*?\\]", r"\\\g<0>", start) + f"*}}:{kind}:*"
        names = []
        try:
            async for key in self._store.topology.client.scan_iter(pattern, _BATCH):
                agent_id, _, rest = key.decode().removeprefix(start).partition("}:")
                if rest.startswith(f"{kind}:"):  # The pattern can also match inside a request id.
                    names.append((agent_id, rest.removeprefix(f"{kind}:")))
                if len(names) == _BATCH:
                    yield names
                    names = []
        except (RedisError, *LINK_ERRORS) as error:
            raise StoreUnavailable(f"Its keys could not be listed ({error})") from None
        yield names

    async def _items(self, kind: _Kind, names: list[tuple[str, str]]) -> dict[str, list[_Item]]:
        if kind == "call":
            items = await asyncio.gather(*itertools.starmap(self._call_item, names))
        else:
            pairs = [name.split(":", 1) for _, name in names]
            items = [_Item(*(pair if kind == "stats" else pair[::-1])) for pair in pairs]
        by_agent = defaultdict[str, list[_Item]](list)
        for (agent_id, _), item in zip(names, items, strict=True):
            if item.caller:
                by_agent[agent_id].append(item)
        return by_agent

    async def _call_item(self, agent_id: str, request_id: str) -> _Item:
        """It has no caller if there is nothing to convert."""
        key = self._store.key(f"a:{agent_id}", "call", request_id)
        caller, ref = await self._store.command("HMGET", key, "caller", "ref")
        return _Item(request_id, caller.decode() if caller and not ref else "")

    async def _convert(self, kind: _Kind, agent_id: str, items: list[_Item]) -> int:
        if kind != "stats":
            for item in items:
                item.account = await self._announce(agent_id, item.caller)
        converted = 0
        while items:
            async with self._room:
                script = _Convert(kind, items, self._retention_ms)
                progress = await self._store.run(self._store.key(f"a:{agent_id}"), script)
            items, converted = items[progress.finished :], converted + progress.converted
        return converted

    async def _announce(self, agent_id: str, caller: str) -> str:
        """Make the writes in other slots that a caller's records need. Returns its account.

        They come before the records, so that a kill cannot leave a record without them.
        """
        if (agent_id, caller) not in self._accounts:
            account = await self._account_of(caller)
            await asyncio.gather(
                self._store.command(
                    "HSETNX", self._store.key(f"u:{account}", "storage"), agent_id, 0
                ),
                self._upkeep.add(agent_id, 0),
            )
            self._accounts[agent_id, caller] = account
        return self._accounts[agent_id, caller]

    async def _account_of(self, caller: str) -> str:
        """An agent's calls count for its owner, or for the platform if the agent is gone."""
        if not caller.startswith("agent-"):
            return caller
        record = await self._store.command(
            "GET", self._store.key(f"a:{caller.removeprefix('agent-')}")
        )
        return msgspec.json.decode(record or b"{}", type=_Agent).owner_id or _PLATFORM
