"""Which session a new call goes into. A session belongs to one partition."""

import hashlib
import uuid

import msgspec

from roost_hub.agents.slots import agent_slot
from roost_hub.calls.model import CallerIds
from roost_hub.core.clock import to_ms
from roost_hub.core.errors import Refusal
from roost_hub.core.settings import Settings
from roost_hub.store.client import Store
from roost_hub.store.script import Script
from roost_protocol.codes import ErrorCode

_KEY_LENGTH = 20  # Existing clients show this much of a key, and people paste what they see.
_SHORTEST_CLAIM = 32 * 86400  # Longer than the connector keeps an idle session.


class _Stored(msgspec.Struct):
    partition: str | None = None
    """None for a session that release 0.1 stored, until a call by its caller continues it."""


class _Read(Script[_Stored | None]):
    """Read a session, if the caller has one with that key."""

    file = "read_session.lua"
    caller_id: str
    session_key: str


class _Claimed(msgspec.Struct):
    claimed: bool


class _Claim(Script[_Claimed]):
    """Give a session id to a partition, or renew its claim, unless another partition has it."""

    file = "claim_session.lua"
    session_id: str
    partition: str
    lifetime_ms: int


class _Release(Script[None]):
    """Undo one call's claim. The session id is free again if no other call has claimed it."""

    file = "release_session.lua"
    session_id: str


def no_such_session() -> Refusal:
    return Refusal(ErrorCode.SESSION_NOT_FOUND, "You have no such session, or it has expired")


class Sessions:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store = store
        self._claim_ms = to_ms(max(_SHORTEST_CLAIM, settings.session_retention))

    async def for_conversation(
        self, agent_id: str, caller: CallerIds, key: str | None, request_id: str
    ) -> str:
        if key is None:
            # Derived, so that a repeat of the request that opens a session is the same message.
            return _derived_key(agent_id, caller.scope, request_id)
        if await self._may_continue(agent_id, caller, key):
            return key
        raise no_such_session()

    async def for_context(self, agent_id: str, caller: CallerIds, context_id: str) -> str:
        """Agents tell sessions apart by key alone, so a context id is a key only if it exists."""
        if await self._may_continue(agent_id, caller, context_id):
            return context_id
        return _derived_key(agent_id, caller.scope, f"context {context_id}")

    async def for_agent_call(self, agent_id: str, partition: str, call_id: str) -> str:
        """`a2a-<call_id>`, unless another partition has that: agents that count choose alike."""
        name, slot = call_id, self._store.key(agent_slot(agent_id))
        while True:
            claim = _Claim(f"a2a-{name}", partition, self._claim_ms)
            if (await self._store.run(slot, claim)).claimed:
                return claim.session_id
            name = str(uuid.uuid5(uuid.UUID(agent_id), f"{partition} {name}"))

    async def release_claim(self, agent_id: str, session_id: str) -> None:
        """Undo `for_agent_call` for a call that was refused."""
        await self._store.run(self._store.key(agent_slot(agent_id)), _Release(session_id))

    async def _may_continue(self, agent_id: str, caller: CallerIds, key: str) -> bool:
        stored = await self._store.run(self._store.key(agent_slot(agent_id)), _Read(caller.id, key))
        return stored is not None and stored.partition in (None, caller.partition)


def _derived_key(agent_id: str, scope: str, seed: str) -> str:
    return hashlib.sha256(f"{agent_id} {scope} {seed}".encode()).hexdigest()[:_KEY_LENGTH]
