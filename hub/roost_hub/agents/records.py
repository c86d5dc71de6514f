"""The one record of each agent."""

import asyncio
import uuid

import msgspec

from roost_hub.clock import now_ms
from roost_hub.errors import Refusal
from roost_hub.settings import Settings
from roost_hub.store.client import Store
from roost_hub.store.script import Script
from roost_protocol.codes import ErrorCode
from roost_protocol.ids import slugify

_CLAIM_SLUG = Script("agents/claim_slug")
_RELEASE_SLUG = Script("agents/release_slug")


class AgentRecord(msgspec.Struct, frozen=True, kw_only=True):
    id: str = msgspec.field(default_factory=lambda: str(uuid.uuid4()))
    owner_id: str
    name: str
    slug: str = ""
    description: str = ""
    agent_type: str = ""
    capabilities: tuple[str, ...] = ()
    created_at: int = msgspec.field(default_factory=now_ms)


class AgentRecords:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store = store
        self._keys = store.keys
        self._quota = settings.quota(settings.max_agents_per_user)

    async def create(self, draft: AgentRecord) -> AgentRecord:
        """Store `draft` under a slug that is unique for its owner."""
        listing = self._keys.user_agents(draft.owner_id)
        wanted = slugify(draft.name) or "agent"
        slug = await self._store.run(_CLAIM_SLUG, listing, draft.id, wanted, self._quota)
        if not slug:
            message = f"A user may have {self._quota} agents (ROOST_MAX_AGENTS_PER_USER)"
            raise Refusal(ErrorCode.QUOTA_EXCEEDED, message)
        agent = msgspec.structs.replace(draft, slug=slug.decode())
        record = msgspec.json.encode(agent)
        if await self._store.command("SETNX", self._keys.agent(agent.id), record):
            return agent
        holder = await self.find(agent.id)
        if holder is None or holder.owner_id != agent.owner_id:
            await self._store.run(_RELEASE_SLUG, listing, agent.id)
        raise Refusal(ErrorCode.CONFLICT, f"The agent id {agent.id} is in use")

    async def find(self, agent_id: str) -> AgentRecord | None:
        record = await self._store.command("GET", self._keys.agent(agent_id))
        return msgspec.json.decode(record, type=AgentRecord) if record else None

    async def of_owner(self, owner_id: str) -> list[AgentRecord]:
        ids = await self._store.command("HKEYS", self._keys.user_agents(owner_id))
        agents = await asyncio.gather(*(self.find(agent_id.decode()) for agent_id in ids))
        # A crash in `create` can leave an entry with no record, or with somebody else's.
        owned = [agent for agent in agents if agent and agent.owner_id == owner_id]
        return sorted(owned, key=lambda agent: agent.created_at)
