"""Files from version 1 agents, which cannot make transfers. The store keeps them for the caller."""

import hmac
import math
import uuid
from typing import Literal, NamedTuple

import msgspec

from roost_hub.accounts.policy import Action, CallersOwn, Policy
from roost_hub.accounts.principal import Principal
from roost_hub.agents.records import AgentRecord, AgentRecords
from roost_hub.agents.slots import agent_slot
from roost_hub.calls.records import CallRecords
from roost_hub.core.clock import now_ms, to_ms
from roost_hub.core.errors import NotAuthenticated, Refusal
from roost_hub.core.settings import MIB, Settings
from roost_hub.features.files.upload_tokens import upload_token
from roost_hub.store.blobs import Blob, Blobs, pieces_of
from roost_hub.store.bus_messages import CallKey
from roost_hub.store.client import Store
from roost_hub.store.rate_limiter import RateLimiter
from roost_hub.store.script import Script
from roost_protocol.codes import ErrorCode

LARGEST = 10 * MIB
TOO_LARGE = f"An attachment may have {LARGEST // MIB} MiB"

_MAX_PER_CALL = 50
_RECORD_BYTES = 2048


class Attached(msgspec.Struct):
    caller: str
    name: str
    blob: Blob = msgspec.field(name="spool")


class UploadTarget(NamedTuple):
    agent: AgentRecord
    request_id: str
    caller: str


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
        blobs: Blobs,
        limiter: RateLimiter,
        agents: AgentRecords,
        calls: CallRecords,
        policy: Policy,
        settings: Settings,
    ) -> None:
        self._store = store
        self._blobs = blobs
        self._limiter = limiter
        self._agents = agents
        self._calls = calls
        self._policy = policy
        self._settings = settings
        self._seconds = math.ceil(settings.result_retention)
        self._quota = settings.quota(settings.max_attached_bytes)

    async def target_of(self, key: CallKey, token: str) -> UploadTarget:
        """The open call that an upload token is for. Raises a Refusal."""
        if not hmac.compare_digest(token.encode(), upload_token(self._settings, key).encode()):
            raise NotAuthenticated("X-Upload-Token is not this call's")
        call, agent = await self._calls.find(key), await self._agents.find(key[0])
        if not (call and agent) or call.ended:
            raise Refusal(ErrorCode.GONE, "The call has ended")
        return UploadTarget(agent, key[1], call.caller)

    async def add(self, target: UploadTarget, name: str, content: bytes) -> str:
        """Store a file, and return the attachment's id."""
        agent, request_id, caller = target
        store, seconds = self._store, self._seconds
        if len(content) > LARGEST:
            raise Refusal(ErrorCode.PAYLOAD_TOO_LARGE, TOO_LARGE)
        refusal = f"A reply may have {_MAX_PER_CALL} files"
        await self._limiter.take(f"attach:{agent.id}:{request_id}", _MAX_PER_CALL, seconds, refusal)
        charge = _ChargeQuota(len(content) + _RECORD_BYTES, self._quota, seconds)
        charged = await store.run(store.key(f"u:{agent.owner_id}", "attached"), charge)
        if charged.outcome == "over_quota":
            limit = f"{self._quota} bytes in {seconds} s (ROOST_MAX_ATTACHED_BYTES)"
            raise Refusal(ErrorCode.QUOTA_EXCEEDED, f"An owner's agents may attach {limit}")
        slot = agent_slot(agent.id)
        blob = await self._blobs.write(slot, pieces_of(content))
        expires_at = now_ms() + to_ms(seconds + 60)  # It outlives its record.
        await store.command("ZADD", store.key(slot, "blobs"), "XX", expires_at, blob.id)
        attachment_id = str(uuid.uuid4())
        record = msgspec.json.encode(Attached(caller, name, blob))
        await store.command("SET", self._key(agent.id, attachment_id), record, "EX", seconds)
        return attachment_id

    async def get(self, who: Principal, agent_id: str, attachment_id: str) -> Attached:
        """For the call's caller, and for whoever manages the agent."""
        record = await self._store.command("GET", self._key(agent_id, attachment_id))
        if record:
            found, agent = (
                msgspec.json.decode(record, type=Attached),
                await self._agents.find(agent_id),
            )
            is_caller = await self._policy.can(who, Action.ACCESS_CALL, CallersOwn(found.caller))
            if is_caller or (agent and await self._policy.can(who, Action.MANAGE_AGENT, agent)):
                return found
        raise Refusal(ErrorCode.NOT_FOUND, "You have no such attachment, or it has expired")

    def _key(self, agent_id: str, attachment_id: str) -> str:
        return self._store.key(agent_slot(agent_id), "attachment", attachment_id)
