"""Which node holds each agent's socket.

Every change is a compare-and-set on `conn`, a number that grows with each login, so a late
clean-up cannot erase a newer connection.
"""

from collections.abc import Sequence

import msgspec

from roost_hub.agents.reaper import Reaper
from roost_hub.agents.slots import AgentSlots, ScriptResult, agent_slot
from roost_hub.core.clock import to_ms
from roost_hub.core.settings import Settings
from roost_hub.store.bus import Bus
from roost_hub.store.bus_messages import Evict
from roost_hub.store.client import Store
from roost_hub.store.script import Script
from roost_protocol.codes import CloseCode

CONFIRMED_FOR = 0.25
"""For how many seconds a node may rely on the store's word that an agent is not revoked.

A revocation waits this long before it returns.
"""


class PresenceRecord(msgspec.Struct, kw_only=True, gc=False):
    node: str
    instance: str
    """The agent process. Calls belong to it, and outlive a socket only if it `resumes`."""
    resumes: bool
    attempt: int
    """Which of that process's logins this is, if it counts them."""
    version: int
    user_id: str
    own_key: bool
    """Whether it logged in with a key for this agent alone."""
    token_hash: str
    agent_type: str
    capabilities_json: str
    connected_at: int
    last_heartbeat: int
    active_sessions: int = 0
    report_status: bool = False

    @property
    def capabilities(self) -> list[str]:
        return msgspec.json.decode(self.capabilities_json, type=list[str])


class Progress(msgspec.Struct, frozen=True, kw_only=True):
    """Where an open call stands, for the node that is to host it."""

    request_id: str
    session_id: str
    detached: bool
    in_session: bool
    seq: int = 0
    size: int = 0
    held: int = 0
    """The code of half a character that is waiting for the next chunk, or 0."""
    watchers: str = ""


class Takeover(ScriptResult):
    conn: int = 0
    """0 if nothing was taken over."""
    previous_node: str = ""
    calls: tuple[Progress, ...] = ()
    """Oldest first."""


class Renewal(ScriptResult):
    superseded: bool = False
    revoked: bool = False
    restored: bool = False
    open_calls: tuple[str, ...] = ()


class _Claim(Script[Takeover]):
    """Fence the agent's last socket, and end those of its calls that the new one cannot resume."""

    file = "claim_presence.lua"
    presence: PresenceRecord
    still_held: Sequence[str]


class _Renew(Script[Renewal]):
    """Note that a socket is alive, and restore its presence if that was reaped or lost."""

    file = "renew_presence.lua"
    conn: int
    presence: PresenceRecord


class _Release(Script[ScriptResult]):
    """Take a closed socket's agent offline, unless a newer socket has logged in since."""

    file = "release_presence.lua"
    conn: int
    grace_ms: int


class _CutOff(Script[Takeover]):
    """Fence the agent's socket and end its calls, and with `for_good` mark the agent as revoked."""

    file = "cut_off.lua"
    token_hash: str
    for_good: bool


class Presence:
    def __init__(
        self, store: Store, slots: AgentSlots, reaper: Reaper, bus: Bus, settings: Settings
    ) -> None:
        self._store = store
        self._slots = slots
        self._reaper = reaper
        self._bus = bus
        self._settings = settings

    async def find(self, agent_id: str) -> PresenceRecord | None:
        """The agent's presence, if it is online on a node that is still there."""
        fields = await self._read(agent_id)
        if fields.get("node") and await self._bus.is_listening(fields["node"]):
            return msgspec.convert(fields, PresenceRecord, strict=False)
        return None

    async def is_revoked(self, agent_id: str) -> bool:
        key = self._store.key(agent_slot(agent_id), "revoked")
        return bool(await self._store.command("EXISTS", key))

    async def is_settled(self, agent_id: str) -> bool:
        """False while the agent is between sockets and may be back at any moment."""
        fields = await self._read(agent_id)
        if node := fields.get("node"):
            return await self._bus.is_listening(node)
        return fields.get("wait_until", "0") == "0"

    async def _read(self, agent_id: str) -> dict[str, str]:
        return await self._store.fields(self._store.key(agent_slot(agent_id), "presence"))

    async def claim(self, agent_id: str, record: PresenceRecord, held: Sequence[str]) -> Takeover:
        """Take over from any older socket, without waiting for its node."""
        await self._reaper.schedule(agent_id, self._settings.agent_silence)
        takeover = await self._slots.run(agent_id, _Claim(record, held))
        self._slots.notify_readers(agent_id, takeover)
        if takeover.previous_node:
            eviction = Evict(agent_id, takeover.conn, CloseCode.REPLACED)
            self._bus.command_later(takeover.previous_node, eviction)
        return takeover

    async def renew(self, agent_id: str, conn: int, record: PresenceRecord) -> Renewal:
        renewal = await self._slots.run(agent_id, _Renew(conn, record))
        if renewal.restored:
            await self._reaper.schedule(agent_id, self._settings.agent_silence)
        return renewal

    async def release(self, agent_id: str, conn: int, *, may_resume: bool) -> None:
        grace = self._settings.resume_grace if may_resume else 0
        result = await self._slots.run(agent_id, _Release(conn, to_ms(grace)))
        self._slots.notify_readers(agent_id, result)
        if may_resume:
            await self._reaper.schedule(agent_id, grace)

    async def cut_off(self, agent_id: str, token_hash: str = "", *, for_good: bool = False) -> bool:
        """The one way to revoke: end the agent's calls and close its socket with 4002.

        With `token_hash`, only if it logged in with that token. With `for_good` none of its
        credentials works again. True if it was online.
        """
        takeover = await self._slots.run(agent_id, _CutOff(token_hash, for_good))
        self._slots.notify_readers(agent_id, takeover)
        if not takeover.previous_node or not await self._bus.is_listening(takeover.previous_node):
            return False
        eviction = Evict(agent_id, takeover.conn, CloseCode.REVOKED)
        await self._bus.command(takeover.previous_node, eviction)
        return True
