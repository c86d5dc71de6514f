"""How version 1 agents return files. They are stored files, with limits and links of their own."""

import math
from collections.abc import AsyncIterator
from typing import Literal

import msgspec

from roost_hub.accounts.policy import Action, CallersOwn, Policy
from roost_hub.accounts.principal import Principal
from roost_hub.accounts.storage import account_slot
from roost_hub.agents.records import AgentRecord, AgentRecords
from roost_hub.agents.slots import agent_slot
from roost_hub.calls.call_files import FileUse
from roost_hub.core.errors import Refusal
from roost_hub.core.settings import MIB, Settings
from roost_hub.features.files.names import checked_type
from roost_hub.features.files.records import FileRecord, FileRecords
from roost_hub.features.files.stored import StoredFiles
from roost_hub.features.files.uploads import NewFile
from roost_hub.store.blobs import pieces_of
from roost_hub.store.client import Store
from roost_hub.store.script import Script
from roost_protocol.codes import ErrorCode
from roost_protocol.ids import parse_uuid

MAX_ATTACHMENT_BYTES = 10 * MIB
TOO_LARGE = f"An attachment may have {MAX_ATTACHMENT_BYTES // MIB} MiB"

_RECORD_BYTES = 2048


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
        self,
        store: Store,
        stored: StoredFiles,
        files: FileRecords,
        agents: AgentRecords,
        policy: Policy,
        settings: Settings,
    ) -> None:
        self._store = store
        self._stored = stored
        self._files = files
        self._agents = agents
        self._policy = policy
        self._seconds = math.ceil(settings.result_retention)
        self._quota = settings.quota(settings.max_attached_bytes)

    async def add(self, agent: AgentRecord, use: FileUse, path: str, content: bytes) -> FileRecord:
        if len(content) > MAX_ATTACHMENT_BYTES:
            raise Refusal(ErrorCode.PAYLOAD_TOO_LARGE, TOO_LARGE)
        name, pieces = path.rpartition("/")[2], self._charged_to(agent.owner_id, content)
        new = NewFile(name, checked_type("", name), pieces, len(content), attached_by=agent.id)
        return await self._stored.add_for_call(use, new)

    async def get(self, who: Principal, agent_id: str, attachment_id: str) -> FileRecord:
        """For the call's caller, and for whoever manages the agent."""
        found = await self._files.find(await self._file_id(agent_id, attachment_id))
        if found and found.record.attached_by == agent_id:
            record, agent = found.record, await self._agents.find(agent_id)
            is_caller = await self._policy.can(who, Action.ACCESS_CALL, CallersOwn(record.caller))
            if is_caller or (agent and await self._policy.can(who, Action.MANAGE_AGENT, agent)):
                return record
        raise Refusal(ErrorCode.NOT_FOUND, "You have no such attachment, or it has expired")

    async def _file_id(self, agent_id: str, attachment_id: str) -> str:
        """Release 0.1 gave out UUIDs. The migration has noted which file each has become."""
        if not (old_id := parse_uuid(attachment_id)):
            return attachment_id
        key = self._store.key(agent_slot(agent_id), "attachment", old_id)
        file_id: bytes | None = await self._store.command("GET", key)
        return file_id.decode() if file_id else ""

    async def _charged_to(self, owner_id: str, content: bytes) -> AsyncIterator[bytes]:
        """The owner is charged only once the call's and the caller's limits have let it start."""
        store, seconds = self._store, self._seconds
        charge = _ChargeQuota(len(content) + _RECORD_BYTES, self._quota, seconds)
        charged = await store.run(store.key(account_slot(owner_id), "attached"), charge)
        if charged.outcome == "over_quota":
            limit = f"{self._quota} bytes in {seconds} s (ROOST_MAX_ATTACHED_BYTES)"
            raise Refusal(ErrorCode.QUOTA_EXCEEDED, f"An owner's agents may attach {limit}")
        async for piece in pieces_of(content):
            yield piece
