"""Files from version 1 agents, which cannot make transfers. The store keeps them for the caller."""

import math
import uuid
from collections.abc import AsyncIterator
from typing import Literal

import msgspec

from roost_hub.agents.records import AgentRecord
from roost_hub.agents.slots import agent_slot
from roost_hub.core.errors import Refusal
from roost_hub.core.settings import MIB, Settings
from roost_hub.store.blobs import PIECE, Blob, Blobs
from roost_hub.store.client import Store
from roost_hub.store.rate_limiter import RateLimiter
from roost_hub.store.script import Script
from roost_protocol.codes import ErrorCode

LARGEST = 10 * MIB
TOO_LARGE = f"An attachment may have {LARGEST // MIB} MiB"

_MOST_PER_CALL = 50
_RECORD_BYTES = 2048


class Attached(msgspec.Struct):
    caller: str
    name: str
    spool: Blob


class _Charged(msgspec.Struct):
    outcome: Literal["charged", "over_quota"]


class _ChargeQuota(Script[_Charged]):
    """Checks a quota of bytes and counts against it. The count restarts after each period."""

    file = "charge_quota.lua"
    size: int
    quota: int
    period_seconds: int


class Attachments:
    def __init__(
        self, store: Store, blobs: Blobs, limiter: RateLimiter, settings: Settings
    ) -> None:
        self._store = store
        self._blobs = blobs
        self._limiter = limiter
        self._seconds = math.ceil(settings.result_retention)
        self._quota = settings.quota(settings.max_attached_bytes)

    async def add(
        self, agent: AgentRecord, request_id: str, caller: str, name: str, content: bytes
    ) -> str:
        """Store a file, and return the attachment's id."""
        store, seconds = self._store, self._seconds
        if len(content) > LARGEST:
            raise Refusal(ErrorCode.PAYLOAD_TOO_LARGE, TOO_LARGE)
        refusal = f"A reply may have {_MOST_PER_CALL} files"
        await self._limiter.take(
            f"attach:{agent.id}:{request_id}", _MOST_PER_CALL, seconds, refusal
        )
        charge = _ChargeQuota(len(content) + _RECORD_BYTES, self._quota, seconds)
        charged = await store.run(store.key(f"u:{agent.owner_id}", "attached"), charge)
        if charged.outcome == "over_quota":
            limit = f"{self._quota} bytes in {seconds} s (ROOST_MAX_ATTACHED_BYTES)"
            raise Refusal(ErrorCode.QUOTA_EXCEEDED, f"An owner's agents may attach {limit}")
        blob = await self._blobs.write(_slices(content), seconds + 60)  # It outlives its record.
        attachment_id = str(uuid.uuid4())
        record = msgspec.json.encode(Attached(caller, name, blob))
        await store.command("SET", self._key(agent.id, attachment_id), record, "EX", seconds)
        return attachment_id

    async def find(self, agent_id: str, attachment_id: str) -> Attached | None:
        record = await self._store.command("GET", self._key(agent_id, attachment_id))
        return msgspec.json.decode(record, type=Attached) if record else None

    def _key(self, agent_id: str, attachment_id: str) -> str:
        return self._store.key(agent_slot(agent_id), "attachment", attachment_id)


async def _slices(content: bytes) -> AsyncIterator[bytes]:
    for start in range(0, len(content), PIECE):
        yield content[start : start + PIECE]
