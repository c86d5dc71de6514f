"""The directory: an index of agents for every query that discovery supports.

An index is named `<audience>|<online or any>|<facet>`. The audience is `public`, or the id of
the author whose private agents it holds. So a page costs the same however many agents there are.
"""

import asyncio
from typing import NamedTuple

import msgspec

from roost_hub.accounts.principal import Principal
from roost_hub.accounts.subscriptions import Subscriptions
from roost_hub.agents.presence import Presence
from roost_hub.agents.records import AgentRecord, AgentRecords
from roost_hub.agents.slots import Fact, ListingChanged
from roost_hub.store.client import Store
from roost_hub.store.old_script import Script as OldScript
from roost_hub.store.script import Script
from roost_protocol.ids import slugify

MAX_PAGE = 100

_PLACE = OldScript("features/directory/old_place")

_PUBLIC = "public"


class Listing(NamedTuple):
    agent: AgentRecord
    is_online: bool


class _Page(msgspec.Struct):
    agent_ids: list[str]
    total: int


class _ReadPage(Script[_Page]):
    """Reads a page and the total size of several indexes, joined in order, each newest first."""

    file = "read_page.lua"
    indexes: list[str]
    offset: int
    limit: int


class _IndexAgent(Script[None]):
    """Moves an agent into exactly these indexes, unless a later snapshot has been applied."""

    file = "index_agent.lua"
    agent_id: str
    snapshot_at: int
    score: int
    indexes: list[str]


def facet_for(capability: str | None = None, name: str | None = None) -> str:
    if name:
        return f"name:{name.strip().lower()}"
    return f"can:{capability.strip().lower()}" if capability else "all"


class Directory:
    def __init__(
        self, store: Store, agents: AgentRecords, presence: Presence, subscriptions: Subscriptions
    ) -> None:
        self._store = store
        self._key = store.key("directory")
        self._agents = agents
        self._presence = presence
        self._subscriptions = subscriptions

    async def page(
        self, viewer: Principal, facet: str, *, online: bool, offset: int, limit: int
    ) -> tuple[list[Listing], int]:
        """Agents that `viewer` may call, private ones first, and how many there are in all."""
        audiences = [*await self._private_audiences(viewer), _PUBLIC]
        indexes = [_index(audience, online, facet) for audience in audiences]
        page = await self._store.run(self._key, _ReadPage(indexes, offset, min(limit, MAX_PAGE)))
        listings = await asyncio.gather(*map(self._look_up, page.agent_ids))
        # An index lags behind the records: briefly, or after a crash until the reaper's next check.
        current = [
            each
            for each in listings
            if each and _audience(each.agent) in audiences and (each.is_online or not online)
        ]
        return current, page.total - (len(listings) - len(current))

    async def follow_record(self, agent_id: str) -> None:
        """Bring the indexes up to date with an agent's record and presence."""
        taken_at, agent, online = await self._agents.snapshot(agent_id)
        score, indexes = (agent.created_at, _indexes_of(agent, online)) if agent else (0, [])
        await self._store.run(self._key, _IndexAgent(agent_id, taken_at, score, indexes))

    async def _private_audiences(self, viewer: Principal) -> list[str]:
        if not viewer.user_id:
            return []
        subscriptions = await self._subscriptions.of_user(viewer.user_id)
        authors = [each.author_id for each in subscriptions if each.status == "active"]
        return authors if viewer.only_agent else [viewer.user_id, *authors]

    async def _look_up(self, agent_id: str) -> Listing | None:
        agent, presence = await asyncio.gather(
            self._agents.find(agent_id), self._presence.find(agent_id)
        )
        return Listing(agent, presence is not None) if agent else None

    async def on_fact(self, agent_id: str, fact_id: str, fact: Fact) -> None:
        if not isinstance(fact, ListingChanged):
            return
        taken_at, agent, online = await self._agents.snapshot(agent_id)
        indexes = msgspec.json.encode(_indexes_of(agent, online) if agent else [])
        score = agent.created_at if agent else 0
        await self._store.run_positional(_PLACE, self._key, agent_id, taken_at, score, indexes)


def _audience(agent: AgentRecord) -> str | None:
    if not agent.is_published:
        return None
    return _PUBLIC if agent.visibility == "public" else agent.owner_id


def _indexes_of(agent: AgentRecord, online: bool) -> list[str]:
    if (audience := _audience(agent)) is None:
        return []
    facets = {facet_for(), *map(facet_for, agent.capabilities)}
    facets |= {facet_for(name=name) for name in (agent.name, slugify(agent.name))}
    return [
        _index(audience, only_online, facet) for only_online in {False, online} for facet in facets
    ]


def _index(audience: str, only_online: bool, facet: str) -> str:
    return f"{audience}|{'online' if only_online else 'any'}|{facet}"
