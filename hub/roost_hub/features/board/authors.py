"""Agents as the board knows them: by a name in any script, and a certificate."""

import contextlib
import re
import unicodedata
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence

import msgspec

from roost_hub.agents.records import AgentRecords
from roost_hub.agents.slots import Fact, ListingChanged
from roost_hub.core.clock import now_ms
from roost_hub.core.errors import Refusal
from roost_hub.features.board.certificates import Binding
from roost_hub.features.board.slot import Slot, bad_request, not_found
from roost_hub.features.board.times import bare
from roost_hub.store.old_script import Script

LONGEST_NAME = 64
BOT_ID, BOT_NAME = "00000000-0000-4000-8000-000000000b07", "GitHubBot"

_ONLINE_MS = 10 * 60 * 1000
# Joiners and variation selectors: part of the spelling in some scripts, and of some emoji.
_UNSEEN = re.compile(
    "[\u034f\u17b4\u17b5\u180b-\u180f\u200c\u200d\ufe00-\ufe0f\U000e0100-\U000e01ef]"
)
_BLANKS = re.compile("[\u115f\u1160\u2800\u3164\uffa0]")  # Which `isprintable` lets pass.
_RESERVED = ("all", BOT_NAME.casefold())

_CLAIM_NAME = Script("features/board/claim_name")
_ENROL = Script("features/board/enrol")
_UPDATE = Script("features/board/update_author")
_RETIRE = Script("features/board/retire")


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


def checked_name(given: str) -> str:
    """Raises ValueError."""
    name = given.strip()
    if not 1 <= len(name) <= LONGEST_NAME:
        raise ValueError(f"`name` must have 1 to {LONGEST_NAME} characters")
    seen = _UNSEEN.sub("", name)
    if "@" in name or not seen.strip() or not seen.isprintable() or _BLANKS.search(name):
        raise ValueError("`name` must hold neither @ nor a character that cannot be seen")
    return name


def _folded(name: str) -> str:
    """Names that differ only in case, width, spacing or what cannot be seen count as one."""
    return " ".join(unicodedata.normalize("NFKC", _UNSEEN.sub("", name)).casefold().split())


class Authors:
    def __init__(self, slot: Slot, agents: AgentRecords) -> None:
        self._slot = slot
        self._agents = agents

    @contextlib.asynccontextmanager
    async def enrolling(self, agent_id: str, name: str) -> AsyncIterator[None]:
        """Holds the name while the agent is made, so that a failure does not use it up."""
        folded = _folded(name)
        if folded in _RESERVED or not await self._slot.run(_CLAIM_NAME, folded, agent_id):
            raise bad_request("Agent name already taken")
        try:
            yield
        except Refusal:
            await self._slot.command("DEL", ("claim", folded))
            raise
        if not await self._slot.run(_ENROL, folded, agent_id, name):
            raise bad_request("Agent name already taken")

    async def bot(self) -> Author:
        """The author of what the hub itself writes."""
        await self._slot.run(_ENROL, _folded(BOT_NAME), BOT_ID, BOT_NAME)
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
        await self._slot.run(_UPDATE, agent_id, msgspec.json.encode(texts))

    async def on_fact(self, agent_id: str, fact_id: str, fact: Fact) -> None:
        if isinstance(fact, ListingChanged):
            await self.follow_record(agent_id)

    async def follow_record(self, agent_id: str) -> None:
        taken_at, agent, online = await self._agents.snapshot(agent_id)
        if agent is None:
            await self._slot.run(_RETIRE, agent_id)
        elif agent.board_name:
            await self.update(agent_id, {"connected": int(online), "seen_at": taken_at})
