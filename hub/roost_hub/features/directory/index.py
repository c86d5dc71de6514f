"""The directory: an index of agents for every query that discovery supports.

An index is named `<audience>|<online or any>|<facet>`. The audience is `public`, or the id of
the author whose private agents it holds. So a page costs the same however many agents there are.
"""

import asyncio
from typing import NamedTuple

import msgspec

from roost_hub.accounts.policy import Action, Policy
from roost_hub.accounts.principal import Principal
from roost_hub.agents.presence import Presence
from roost_hub.agents.records import AgentRecord, AgentRecords
from roost_hub.agents.slots import ListingChanged
from roost_hub.store.client import Store
from roost_hub.store.outbox import Envelope, Outbox
from roost_hub.store.script import Script
from roost_protocol.ids import slugify

MAX_PAGE = 100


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
        self, store: Store, agents: AgentRecords, presence: Presence, policy: Policy, outbox: Outbox
    ) -> None:
        self._store = store
        self._key = store.key("directory")
        self._agents = agents
        self._presence = presence
        self._policy = policy
        outbox.subscribe(ListingChanged, self._on_change)

    async def page(
        self, viewer: Principal, facet: str, *, online: bool, offset: int, limit: int
    ) -> tuple[list[Listing], int]:
        """Agents that `viewer` may call, private ones first, and how many there are in all."""
        audiences = [*await self._policy.private_authors(viewer), _PUBLIC]
        indexes = [_index(audience, online, facet) for audience in audiences]
        page = await self._store.run(self._key, _ReadPage(indexes, offset, min(limit, MAX_PAGE)))
        listings = await asyncio.gather(*map(self._look_up, page.agent_ids))
        # An index lags behind the records: briefly, or after a crash until the reaper's next check.
        current = [
            each
            for each in listings
            if each and (each.is_online or not online) and await self._shows(viewer, each.agent)
        ]
        return current, page.total - (len(listings) - len(current))

    async def _on_change(self, envelope: Envelope[ListingChanged]) -> None:
        """Bring the indexes up to date with an agent's record and presence."""
        agent_id = envelope.source
        taken_at, agent, online = await self._agents.snapshot(agent_id)
        score, indexes = (agent.created_at, _indexes_of(agent, online)) if agent else (0, [])
        await self._store.run(self._key, _IndexAgent(agent_id, taken_at, score, indexes))

    async def _shows(self, viewer: Principal, agent: AgentRecord) -> bool:
        return agent.is_published and await self._policy.can(viewer, Action.VIEW_AGENT, agent)

    async def _look_up(self, agent_id: str) -> Listing | None:
        agent, is_online = await asyncio.gather(
            self._agents.find(agent_id), self._presence.is_online(agent_id)
        )
        return Listing(agent, is_online) if agent else None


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
