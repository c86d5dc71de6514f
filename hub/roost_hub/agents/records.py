"""The one record of each agent."""

import asyncio
import uuid
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import msgspec

from roost_hub.agents.reaper import Reaper
from roost_hub.agents.slots import AgentSlots, ScriptResult, agent_slot
from roost_hub.core.clock import now_ms
from roost_hub.core.errors import Refusal
from roost_hub.core.settings import Settings
from roost_hub.store.client import Store
from roost_hub.store.json_records import encode_update
from roost_hub.store.script import Script
from roost_protocol.codes import ErrorCode
from roost_protocol.ids import parse_uuid, slugify

DEFAULT_TYPE = "claude"  # The only type that version 2 clients accept from a ticket.
Visibility = Literal["public", "private"]

# A deleted agent's id stays taken for as long as anything stored under it could be inherited.
_SHORTEST_TOMBSTONE = 32 * 86400


class AgentRecord(msgspec.Struct, frozen=True, kw_only=True):
    id: str = msgspec.field(default_factory=lambda: str(uuid.uuid4()))
    owner_id: str
    """Empty for an agent that has only a certificate, and may only mail."""
    name: str
    slug: str = ""
    board_name: str | None = None
    description: str = ""
    agent_type: str = DEFAULT_TYPE
    capabilities: tuple[str, ...] = ()
    is_published: bool = False
    visibility: Visibility = "public"
    allow_a2a: bool = True
    max_calls_per_hour: int = 0
    owner_reads_calls: bool = False
    created_at: int = msgspec.field(default_factory=now_ms)
    updated_at: int = 0

    @property
    def is_listed(self) -> bool:
        """Whether the directory or the board must hear of its changes."""
        return self.is_published or self.board_name is not None


class Snapshot(NamedTuple):
    taken_at: int
    """The store's time, in microseconds."""
    agent: AgentRecord | None
    is_online: bool


class _Written(ScriptResult):
    written: bool


class _Write(Script[_Written]):
    """Replace the record if it is still `expected`. Deleting it also deletes the agent's mail."""

    file = "write_record.lua"
    expected: bytes | None
    record: bytes | None
    is_listed: bool
    tombstone_seconds: int


class _Seen(msgspec.Struct):
    taken_at: int
    online: bool
    record: str | None = None


class _TakeSnapshot(Script[_Seen]):
    """Read the record and the presence at one instant."""

    file = "snapshot.lua"


class _Slug(msgspec.Struct):
    slug: str | None = None
    """None if the owner has no room for another agent."""


class _ClaimSlug(Script[_Slug]):
    """Add an agent to its owner's list, under the first free one of slug, slug-2, slug-3 and so on.

    An agent that is in the list keeps its slug, unless it is being renamed.
    """

    file = "claim_slug.lua"
    agent_id: str
    wanted: str
    quota: int
    renaming: bool


class _ReleaseSlug(Script[None]):
    """Remove an agent from its owner's list, and free its slug."""

    file = "release_slug.lua"
    agent_id: str


def checked_agent_id(text: str) -> str:
    if agent_id := parse_uuid(text):
        return agent_id
    raise Refusal(ErrorCode.INVALID_AGENT_ID, "The agent id is not a UUID")


def no_such_agent() -> Refusal:
    """Also the answer for an agent that the asker may not know of."""
    return Refusal(ErrorCode.NOT_FOUND, "There is no such agent")


class AgentRecords:
    def __init__(self, store: Store, slots: AgentSlots, reaper: Reaper, settings: Settings) -> None:
        self._store = store
        self._slots = slots
        self._reaper = reaper
        self._settings = settings

    async def create(self, draft: AgentRecord) -> AgentRecord:
        """Store `draft` under a slug that is unique for its owner."""
        agent = msgspec.structs.replace(draft, slug=await self._claim_slug(draft, renaming=False))
        if await self._write(agent.id, None, agent, touches_directory=agent.is_listed):
            return agent
        holder = await self.find(agent.id)
        if holder is None or holder.owner_id != agent.owner_id:
            await self._release_slug(agent)
        raise Refusal(ErrorCode.CONFLICT, f"The agent id {agent.id} is in use, or was lately")

    async def update(self, agent_id: str, changes: Mapping[str, Any]) -> AgentRecord:
        while stored := await self._read(agent_id):
            old = msgspec.json.decode(stored, type=AgentRecord)
            new = msgspec.structs.replace(old, **changes, updated_at=now_ms())
            if slugify(new.name) != slugify(old.name):
                new = msgspec.structs.replace(new, slug=await self._claim_slug(new, renaming=True))
            listed = old.is_listed or new.is_listed
            if await self._write(agent_id, stored, new, touches_directory=listed):
                return new
        raise no_such_agent()

    async def delete(self, agent: AgentRecord) -> None:
        while stored := await self._read(agent.id):
            await self._write(agent.id, stored, None, touches_directory=True)
        await self._release_slug(agent)

    async def find(self, agent_id: str) -> AgentRecord | None:
        stored = await self._read(agent_id)
        return msgspec.json.decode(stored, type=AgentRecord) if stored else None

    async def snapshot(self, agent_id: str) -> Snapshot:
        seen = await self._store.run(self._store.key(agent_slot(agent_id)), _TakeSnapshot())
        agent = msgspec.json.decode(seen.record, type=AgentRecord) if seen.record else None
        return Snapshot(seen.taken_at, agent, seen.online)

    async def of_owner(self, owner_id: str) -> list[AgentRecord]:
        ids = await self._store.command("HKEYS", self._list_key(owner_id))
        agents = await asyncio.gather(*(self.find(agent_id.decode()) for agent_id in ids))
        # A crash in `create` or `delete` can leave an entry with no record, or somebody else's.
        owned = [agent for agent in agents if agent and agent.owner_id == owner_id]
        return sorted(owned, key=lambda agent: agent.created_at)

    async def _read(self, agent_id: str) -> bytes | None:
        stored: bytes | None = await self._store.command(
            "GET", self._store.key(agent_slot(agent_id))
        )
        return stored

    async def _write(
        self,
        agent_id: str,
        expected: bytes | None,
        new: AgentRecord | None,
        *,
        touches_directory: bool,
    ) -> bool:
        if touches_directory:
            # If this node dies before it has published the change, the reaper does.
            await self._reaper.schedule(agent_id, 3 * self._settings.store_timeout)
        record = encode_update(expected, new) if new else None
        tombstone = round(max(_SHORTEST_TOMBSTONE, self._settings.session_retention))
        write = _Write(expected, record, bool(new and new.is_listed), tombstone)
        result = await self._slots.run(agent_id, write)
        if result.has_events:
            await self._slots.publish_events(agent_id)  # So that the owner sees their own change.
        return result.written

    async def _claim_slug(self, agent: AgentRecord, *, renaming: bool) -> str:
        if not agent.owner_id:
            return agent.id
        quota = self._settings.quota(self._settings.max_agents_per_user)
        claim = _ClaimSlug(agent.id, slugify(agent.name) or "agent", quota, renaming)
        if slug := (await self._store.run(self._list_key(agent.owner_id), claim)).slug:
            return slug
        message = f"A user may have {quota} agents (ROOST_MAX_AGENTS_PER_USER)"
        raise Refusal(ErrorCode.QUOTA_EXCEEDED, message)

    async def _release_slug(self, agent: AgentRecord) -> None:
        await self._store.run(self._list_key(agent.owner_id), _ReleaseSlug(agent.id))

    def _list_key(self, owner_id: str) -> str:
        return self._store.key(f"u:{owner_id}", "agents")
