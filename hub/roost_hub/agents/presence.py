"""Which node holds each agent's socket.

Every change is a compare-and-set on `conn`, a number that grows with each login, so a late
clean-up cannot erase a newer connection.
"""

from collections.abc import Sequence

import msgspec

from roost_hub.agents.reaper import Reaper
from roost_hub.agents.slots import AgentSlots, ScriptResult
from roost_hub.calls.model import Progress
from roost_hub.core.clock import to_ms
from roost_hub.core.settings import Settings
from roost_hub.store.bus import Bus
from roost_hub.store.bus_messages import Evict
from roost_hub.store.client import Store
from roost_hub.store.old_script import Script
from roost_protocol.codes import CloseCode

_CLAIM = Script("agents/claim_presence")
_RENEW = Script("agents/renew_presence")
_RELEASE = Script("agents/release_presence")
_CUT_OFF = Script("agents/cut_off")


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


class Takeover(ScriptResult):
    conn: int = 0
    """0 if nothing was taken over."""
    previous_node: str = ""
    calls: dict[str, Progress] = {}  # noqa: RUF012 - msgspec copies it


class Renewal(ScriptResult):
    superseded: bool = False
    revoked: bool = False
    restored: bool = False
    open_calls: tuple[str, ...] = ()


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
        return bool(await self._store.command("EXISTS", self._store.keys.revoked(agent_id)))

    async def is_settled(self, agent_id: str) -> bool:
        """False while the agent is between sockets and may be back at any moment."""
        fields = await self._read(agent_id)
        if node := fields.get("node"):
            return await self._bus.is_listening(node)
        return fields.get("wait_until", "0") == "0"

    async def _read(self, agent_id: str) -> dict[str, str]:
        return await self._store.fields(self._store.keys.presence(agent_id))

    async def claim(self, agent_id: str, record: PresenceRecord, held: Sequence[str]) -> Takeover:
        """Take over from any older socket, without waiting for its node."""
        await self._reaper.schedule(agent_id, self._settings.agent_silence)
        arguments = msgspec.json.encode(record), msgspec.json.encode(held)
        takeover = await self._slots.run(_CLAIM, Takeover, agent_id, *arguments)
        self._slots.tell_readers(agent_id, takeover)
        if takeover.previous_node:
            eviction = Evict(agent_id, takeover.conn, CloseCode.REPLACED)
            self._bus.command_later(takeover.previous_node, eviction)
        return takeover

    async def renew(self, agent_id: str, conn: int, record: PresenceRecord) -> Renewal:
        fields = msgspec.json.encode(record)
        renewal = await self._slots.run(_RENEW, Renewal, agent_id, conn, fields)
        if renewal.restored:
            await self._reaper.schedule(agent_id, self._settings.agent_silence)
        return renewal

    async def release(self, agent_id: str, conn: int, *, may_resume: bool) -> None:
        grace = self._settings.resume_grace if may_resume else 0
        aftermath = await self._slots.run(_RELEASE, ScriptResult, agent_id, conn, to_ms(grace))
        self._slots.tell_readers(agent_id, aftermath)
        if may_resume:
            await self._reaper.schedule(agent_id, grace)

    async def cut_off(self, agent_id: str, token_hash: str = "", *, for_good: bool = False) -> bool:
        """The one way to revoke: end the agent's calls and close its socket with 4002.

        With `token_hash`, only if it logged in with that token. With `for_good` it can never log
        in or use its mail again. True if it was online.
        """
        takeover = await self._slots.run(_CUT_OFF, Takeover, agent_id, token_hash, int(for_good))
        self._slots.tell_readers(agent_id, takeover)
        if not takeover.previous_node or not await self._bus.is_listening(takeover.previous_node):
            return False
        eviction = Evict(agent_id, takeover.conn, CloseCode.REVOKED)
        await self._bus.command(takeover.previous_node, eviction)
        return True
