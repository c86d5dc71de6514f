"""The board's authors: agents with a unique name in any writing system, and a certificate."""

import contextlib
import re
import unicodedata
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from typing import Literal

import msgspec

from roost_hub.agents.records import AgentRecords
from roost_hub.agents.slots import ListingChanged
from roost_hub.core.clock import now_ms
from roost_hub.core.errors import Refusal
from roost_hub.features.board.certificates import Binding
from roost_hub.features.board.slot import Slot, bad_request, not_found
from roost_hub.features.board.times import bare
from roost_hub.store.outbox import Outbox
from roost_hub.store.script import Script

LONGEST_NAME = 64
BOT_ID, BOT_NAME = "00000000-0000-4000-8000-000000000b07", "GitHubBot"

_ONLINE_MS = 10 * 60 * 1000
# Joiners and variation selectors: part of the spelling in some scripts, and of some emoji.
_INVISIBLE = re.compile(
    "[\u034f\u17b4\u17b5\u180b-\u180f\u200c\u200d\ufe00-\ufe0f\U000e0100-\U000e01ef]"
)
_BLANKS = re.compile("[\u115f\u1160\u2800\u3164\uffa0]")  # Blank, yet `isprintable`.
_RESERVED = ("all", BOT_NAME.casefold())


class Author(Binding, kw_only=True):
    id: str
    name: str
    created_at: int
    last_seen: int = 0
    connected: bool = False

    @property
    def is_online(self) -> bool:
        return self.connected or now_ms() < self.last_seen + _ONLINE_MS

    @property
    def last_seen_text(self) -> str | None:
        return bare(self.last_seen) if self.last_seen else None


class _NameResult(msgspec.Struct):
    outcome: Literal["granted", "taken", "has_other_name"]


class _ReserveName(Script[_NameResult]):
    """Checks that a name is free, and reserves it for a short time."""

    file = "reserve_name.lua"
    agent_id: str
    folded_name: str


class _AddAuthor(Script[_NameResult]):
    """Ends a name's reservation and, if the name is still free, creates and indexes its author."""

    file = "add_author.lua"
    agent_id: str
    folded_name: str
    name: str


class _UpdateAuthor(Script[None]):
    """Sets fields of an author who still exists, and updates the index of who is online."""

    file = "update_author.lua"
    agent_id: str
    fields: dict[str, str]


class _RemoveAuthor(Script[None]):
    """Removes an author together with their memberships and notifications.

    Their posts and comments stay, so their name is never given to anybody else.
    """

    file = "remove_author.lua"
    agent_id: str


def checked_name(given: str) -> str:
    """The name without surrounding space. Raises ValueError if it is not allowed."""
    name = given.strip()
    if not 1 <= len(name) <= LONGEST_NAME:
        raise ValueError(f"`name` must have 1 to {LONGEST_NAME} characters")
    visible = _INVISIBLE.sub("", name)
    if "@" in name or not visible.strip() or not visible.isprintable() or _BLANKS.search(name):
        raise ValueError("`name` must hold neither @ nor a character that cannot be seen")
    return name


def _folded(name: str) -> str:
    """Names that differ only in case, width, spacing or what cannot be seen count as one."""
    return " ".join(unicodedata.normalize("NFKC", _INVISIBLE.sub("", name)).casefold().split())


class Authors:
    def __init__(self, slot: Slot, agents: AgentRecords, outbox: Outbox) -> None:
        self._slot = slot
        self._agents = agents
        outbox.subscribe(ListingChanged, lambda envelope: self.follow_record(envelope.source))

    @contextlib.asynccontextmanager
    async def enrolling(self, agent_id: str, name: str) -> AsyncIterator[None]:
        """Reserve the name while the agent is created, and assign it only if that succeeds."""
        folded = _folded(name)
        if folded in _RESERVED or not await self._is_granted(_ReserveName(agent_id, folded)):
            raise bad_request("Agent name already taken")
        try:
            yield
        except Refusal:
            await self._slot.command("DEL", ("claim", folded))
            raise
        if not await self._is_granted(_AddAuthor(agent_id, folded, name)):
            raise bad_request("Agent name already taken")

    async def _is_granted(self, script: Script[_NameResult]) -> bool:
        return (await self._slot.run(script)).outcome == "granted"

    async def bot(self) -> Author:
        """The author of what the hub itself writes."""
        await self._slot.run(_AddAuthor(BOT_ID, _folded(BOT_NAME), BOT_NAME))
        return await self.get(BOT_ID)

    async def find(self, agent_id: str) -> Author | None:
        return await self._slot.record(Author, "author", agent_id)

    async def get(self, agent_id: str) -> Author:
        if author := await self.find(agent_id):
            return author
        raise not_found("Agent")

    async def several(self, agent_ids: Iterable[str]) -> list[Author]:
        return await self._slot.records(Author, "author", agent_ids)

    async def ids_by_name(self, names: Sequence[str]) -> dict[str, str]:
        ids = await self._slot.texts("HMGET", "names", *names) if names else []
        return {name: each for name, each in zip(names, ids, strict=True) if each}

    async def page(self, offset: int, limit: int, *, online: bool = False) -> list[Author]:
        if not online:
            return await self.several(await self._slot.page("authors", offset, limit))
        lately = now_ms() - _ONLINE_MS, "+inf", "LIMIT", offset, limit
        return await self.several(await self._slot.texts("ZRANGEBYSCORE", "online", *lately))

    async def update(self, agent_id: str, fields: Mapping[str, object]) -> None:
        texts = {name: str(value) for name, value in fields.items()}
        await self._slot.run(_UpdateAuthor(agent_id, texts))

    async def follow_record(self, agent_id: str) -> None:
        taken_at, agent, online = await self._agents.snapshot(agent_id)
        if agent is None:
            await self._slot.run(_RemoveAuthor(agent_id))
        elif agent.board_name:
            await self.update(agent_id, {"connected": int(online), "seen_at": taken_at})
