"""The files of version 1 agents, which have no transfers. They wait in the store for the caller."""

import math
import uuid
from collections.abc import AsyncIterator

import msgspec

from roost_hub.agents.records import AgentRecord
from roost_hub.core.errors import Refusal
from roost_hub.core.settings import MIB, Settings
from roost_hub.store.blobs import PIECE, Blob, Blobs
from roost_hub.store.client import Store
from roost_hub.store.old_script import Script
from roost_hub.store.rate_limiter import RateLimiter
from roost_protocol.codes import ErrorCode

LARGEST = 10 * MIB
TOO_LARGE = f"An attachment may have {LARGEST // MIB} MiB"

_MOST_PER_CALL = 50
_RECORD_BYTES = 2048
_CHARGE = Script("features/files/charge")


class Attached(msgspec.Struct):
    caller: str
    name: str
    spool: Blob


class Attachments:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store = store
        self._seconds = math.ceil(settings.result_retention)
        self._quota = settings.quota(settings.max_attached_bytes)

    async def add(
        self, agent: AgentRecord, request_id: str, caller: str, name: str, content: bytes
    ) -> str:
        """Returns its id."""
        store, seconds = self._store, self._seconds
        if len(content) > LARGEST:
            raise Refusal(ErrorCode.PAYLOAD_TOO_LARGE, TOO_LARGE)
        uses, refusal = (
            f"attach:{agent.id}:{request_id}",
            f"A reply may have {_MOST_PER_CALL} files",
        )
        await RateLimiter(store).take(uses, _MOST_PER_CALL, seconds, refusal)
        account, size = store.keys.attached_bytes(agent.owner_id), len(content) + _RECORD_BYTES
        if not await store.run_positional(_CHARGE, account, size, self._quota, seconds):
            limit = f"{self._quota} bytes in {seconds} s (ROOST_MAX_ATTACHED_BYTES)"
            raise Refusal(ErrorCode.QUOTA_EXCEEDED, f"An owner's agents may attach {limit}")
        spool = await Blobs(store).write(_slices(content), seconds + 60)  # It outlives its record.
        attachment_id, record = (
            str(uuid.uuid4()),
            msgspec.json.encode(Attached(caller, name, spool)),
        )
        key = store.keys.attachment(agent.id, attachment_id)
        await store.command("SET", key, record, "EX", seconds)
        return attachment_id

    async def find(self, agent_id: str, attachment_id: str) -> Attached | None:
        record = await self._store.command(
            "GET", self._store.keys.attachment(agent_id, attachment_id)
        )
        return msgspec.json.decode(record, type=Attached) if record else None


async def _slices(content: bytes) -> AsyncIterator[bytes]:
    for start in range(0, len(content), PIECE):
        yield content[start : start + PIECE]
