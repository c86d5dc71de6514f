"""The one record of each agent."""

import asyncio
import uuid
from collections.abc import Mapping
from typing import Any, Literal

import msgspec

from roost_hub.agents.reaper import Reaper
from roost_hub.agents.slots import AgentSlots, ScriptResult
from roost_hub.core.clock import now_ms
from roost_hub.core.errors import Refusal
from roost_hub.core.settings import Settings
from roost_hub.store.client import Store
from roost_hub.store.old_script import Script
from roost_protocol.codes import ErrorCode
from roost_protocol.ids import slugify

DEFAULT_TYPE = "claude"  # The only type that version 2 clients accept from a ticket.
Visibility = Literal["public", "private"]

_CLAIM_SLUG = Script("agents/claim_slug")
_RELEASE_SLUG = Script("agents/release_slug")
_SNAPSHOT = Script("agents/snapshot")
_WRITE = Script("agents/write_record")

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
    created_at: int = msgspec.field(default_factory=now_ms)
    updated_at: int = 0

    @property
    def is_listed(self) -> bool:
        """Whether the directory or the board must hear of its changes."""
        return self.is_published or self.board_name is not None


class _Write(ScriptResult):
    written: bool = False


def no_such_agent() -> Refusal:
    """Also the answer for an agent that the asker may not know of."""
    return Refusal(ErrorCode.NOT_FOUND, "There is no such agent")


class AgentRecords:
    def __init__(self, store: Store, slots: AgentSlots, reaper: Reaper, settings: Settings) -> None:
        self._store = store
        self._keys = store.keys
        self._slots = slots
        self._reaper = reaper
        self._settings = settings

    async def create(self, draft: AgentRecord) -> AgentRecord:
        """Store `draft` under a slug that is unique for its owner."""
        agent = msgspec.structs.replace(draft, slug=await self._claim_slug(draft, renaming=False))
        if await self._write(agent.id, b"", agent, touches_directory=agent.is_listed):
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

    async def snapshot(self, agent_id: str) -> tuple[int, AgentRecord | None, bool]:
        """The store's time in microseconds, the record, and whether the agent is connected."""
        taken_at, stored, online = await self._store.run_positional(
            _SNAPSHOT, self._keys.agent(agent_id)
        )
        agent = msgspec.json.decode(stored, type=AgentRecord) if stored else None
        return taken_at, agent, bool(online)

    async def of_owner(self, owner_id: str) -> list[AgentRecord]:
        ids = await self._store.command("HKEYS", self._keys.user_agents(owner_id))
        agents = await asyncio.gather(*(self.find(agent_id.decode()) for agent_id in ids))
        # A crash in `create` or `delete` can leave an entry with no record, or somebody else's.
        owned = [agent for agent in agents if agent and agent.owner_id == owner_id]
        return sorted(owned, key=lambda agent: agent.created_at)

    async def _read(self, agent_id: str) -> bytes | None:
        stored: bytes | None = await self._store.command("GET", self._keys.agent(agent_id))
        return stored

    async def _write(
        self, agent_id: str, expected: bytes, new: AgentRecord | None, *, touches_directory: bool
    ) -> bool:
        if touches_directory:
            # Should this node die before the directory has heard, the audit tells it.
            await self._reaper.schedule(agent_id, 3 * self._settings.store_timeout)
        record = msgspec.json.encode(new) if new else b""
        tombstone = round(max(_SHORTEST_TOMBSTONE, self._settings.session_retention))
        arguments = expected, record, int(bool(new and new.is_listed)), tombstone
        write = await self._slots.run(_WRITE, _Write, agent_id, *arguments)
        if write.facts:
            await self._slots.pass_on_facts(agent_id)  # So that the owner sees their own change.
        return write.written

    async def _claim_slug(self, agent: AgentRecord, *, renaming: bool) -> str:
        if not agent.owner_id:
            return agent.id
        quota = self._settings.quota(self._settings.max_agents_per_user)
        arguments = agent.id, slugify(agent.name) or "agent", quota, int(renaming)
        listing = self._keys.user_agents(agent.owner_id)
        if slug := await self._store.run_positional(_CLAIM_SLUG, listing, *arguments):
            return str(slug.decode())
        message = f"A user may have {quota} agents (ROOST_MAX_AGENTS_PER_USER)"
        raise Refusal(ErrorCode.QUOTA_EXCEEDED, message)

    async def _release_slug(self, agent: AgentRecord) -> None:
        await self._store.run_positional(
            _RELEASE_SLUG, self._keys.user_agents(agent.owner_id), agent.id
        )
