"""Which instances an agent has, and which node holds each one's socket.

Every change is a compare-and-set on `conn`, a number that grows with each login, so a late
clean-up cannot erase a newer connection.
"""

import asyncio
from collections.abc import Sequence
from typing import Literal

import msgspec

from roost_hub.agents.instances import Instance, Progress
from roost_hub.agents.reaper import Reaper
from roost_hub.agents.slots import AgentSlots, Located, ScriptResult, agent_slot
from roost_hub.core.clock import to_ms
from roost_hub.core.settings import Settings
from roost_hub.store.bus import Bus
from roost_hub.store.bus_messages import Evict, Forward
from roost_hub.store.client import Store
from roost_hub.store.script import Script
from roost_protocol.codes import CloseCode
from roost_protocol.frames import HubFrame

CONFIRMED_FOR = 0.25
"""For how many seconds a node may rely on the store's word that an agent is not revoked.

A revocation waits this long before it returns.
"""

_decode_instance = msgspec.msgpack.Decoder(Instance).decode


class _Evicting(ScriptResult, kw_only=True):
    conn: int = 0
    evicted: tuple[Located, ...] = ()
    """The sockets to close, if they are older than `conn`."""


class Takeover(_Evicting, kw_only=True):
    status: Literal["claimed", "stale", "too_many"]
    position: int = 0
    calls: tuple[Progress, ...] = ()
    """Oldest first."""


class Renewal(ScriptResult):
    superseded: bool = False
    revoked: bool = False
    restored: bool = False
    begun_calls: tuple[str, ...] = ()
    """The open calls up to the position that the node had reached."""


class _Released(ScriptResult):
    next_check_ms: int


class _Fenced(_Evicting, kw_only=True):
    has_more: bool


class InstanceLoad(msgspec.Struct):
    instance: Instance
    open_calls: int


class AgentLoad(msgspec.Struct):
    instances: list[InstanceLoad]
    queued_calls: int


class _Claim(Script[Takeover]):
    """Fence the sockets that a new one replaces, and end the calls that it cannot resume."""

    file = "claim_presence.lua"
    instance: Instance
    still_held: Sequence[str]
    max_instances: int


class _Renew(Script[Renewal]):
    """Note that a socket is alive, and restore its instance if that was reaped or lost."""

    file = "renew_presence.lua"
    instance: Instance


class _Release(Script[_Released]):
    """Await or remove a closed socket's instance, unless it has logged in again since."""

    file = "release_presence.lua"
    instance_id: str
    conn: int
    may_resume: bool
    grace_ms: int


class _CutOff(Script[_Fenced]):
    """Fence sockets and end their calls, and with `for_good` mark the agent as revoked.

    If the agent is deleted or revoked, this also ends a batch of its queued calls.
    """

    file = "cut_off.lua"
    token_hash: str
    for_good: bool


class _ReadLoad(Script[AgentLoad]):
    file = "read_load.lua"


class Presence:
    def __init__(
        self, store: Store, slots: AgentSlots, reaper: Reaper, bus: Bus, settings: Settings
    ) -> None:
        self._store = store
        self._slots = slots
        self._reaper = reaper
        self._bus = bus
        self._settings = settings

    async def connected(self, agent_id: str) -> list[Instance]:
        """The instances with a socket on a node that is still there, oldest socket first."""
        return [each for each in await self._read(agent_id) if await self._is_live(each)]

    async def is_online(self, agent_id: str) -> bool:
        return bool(await self.connected(agent_id))

    async def load(self, agent_id: str) -> AgentLoad:
        """The connected instances with their numbers of calls, and the length of the queue."""
        load = await self._store.run(self._store.key(agent_slot(agent_id)), _ReadLoad())
        load.instances = [each for each in load.instances if await self._is_live(each.instance)]
        return load

    async def is_revoked(self, agent_id: str) -> bool:
        key = self._store.key(agent_slot(agent_id), "revoked")
        return bool(await self._store.command("EXISTS", key))

    async def is_settled(self, agent_id: str) -> bool:
        """False while the agent is between sockets and may be back at any moment."""
        instances = await self._read(agent_id)
        is_online = any([await self._is_live(each) for each in instances])
        return is_online or not any(each.node or each.expected_until for each in instances)

    async def send(self, agent_id: str, instance: Instance, frame: HubFrame) -> bool:
        """Put a frame on an instance's socket. False if its node did not answer."""
        return await self._bus.command(instance.node, Forward(agent_id, instance.id, frame))

    async def claim(self, agent_id: str, instance: Instance, held: Sequence[str]) -> Takeover:
        """Take over from the sockets that this one replaces, without waiting for their nodes."""
        # A replica must not put off the check of another. But a check that is kept may run, and
        # find nothing, before the claim is stored, so a replica asks again afterwards.
        silence = self._settings.agent_silence
        await self._reaper.schedule(agent_id, silence, replace=not instance.replica)
        claim = _Claim(instance, held, self._settings.max_replicas)
        takeover = await self._slots.run(agent_id, claim)
        self._slots.notify(agent_id, takeover)
        for each in takeover.evicted:
            eviction = Evict(agent_id, each.id, takeover.conn, CloseCode.REPLACED)
            self._bus.command_later(each.node, eviction)
        if instance.replica:
            await self._reaper.schedule(agent_id, silence, replace=False)
        return takeover

    async def renew(self, agent_id: str, instance: Instance) -> Renewal:
        renewal = await self._slots.run(agent_id, _Renew(instance))
        self._slots.notify(agent_id, renewal)
        if renewal.restored:
            await self._reaper.schedule(agent_id, self._settings.agent_silence, replace=False)
        return renewal

    async def release(self, agent_id: str, instance: Instance, *, may_resume: bool) -> None:
        grace_ms = to_ms(self._settings.resume_grace)
        result = await self._slots.run(
            agent_id, _Release(instance.id, instance.conn, may_resume, grace_ms)
        )
        self._slots.notify(agent_id, result)
        if result.next_check_ms:
            await self._reaper.schedule(agent_id, result.next_check_ms / 1000, replace=False)

    async def cut_off(self, agent_id: str, token_hash: str = "", *, for_good: bool = False) -> bool:
        """The one way to revoke: end the agent's running calls and close its sockets with 4002.

        With `token_hash`, only the instances that logged in with that token. With `for_good` none
        of the agent's credentials works again. True if a socket was closed.
        """
        was_online = False
        while True:
            result = await self._slots.run(agent_id, _CutOff(token_hash, for_good))
            self._slots.notify(agent_id, result)
            closing = (self._revoke(agent_id, each, result.conn) for each in result.evicted)
            was_online |= any(await asyncio.gather(*closing))
            if not result.has_more:
                return was_online

    async def _revoke(self, agent_id: str, instance: Located, conn: int) -> bool:
        if not await self._bus.is_listening(instance.node):
            return False
        await self._bus.command(
            instance.node, Evict(agent_id, instance.id, conn, CloseCode.REVOKED)
        )
        return True

    async def _is_live(self, instance: Instance) -> bool:
        return bool(instance.node) and await self._bus.is_listening(instance.node)

    async def _read(self, agent_id: str) -> list[Instance]:
        key = self._store.key(agent_slot(agent_id), "instances")
        instances = map(_decode_instance, await self._store.command("HVALS", key))
        return sorted(instances, key=lambda each: each.conn)
