"""The one rule for who may call an agent, and the agent's own limits.

Every way of calling goes through here, but for the relay, whose caller is the operator.
"""

import contextlib

import msgspec

from roost_hub.accounts.principal import Principal
from roost_hub.accounts.subscriptions import Subscriptions
from roost_hub.agents.records import AgentRecord, AgentRecords, no_such_agent
from roost_hub.calls.engine import CallEngine
from roost_hub.calls.model import NewCall
from roost_hub.core.errors import Refusal, StoreUnavailable
from roost_hub.core.settings import Settings
from roost_hub.store.rate_limiter import RateLimiter
from roost_protocol.codes import ErrorCode

# A stock version 1 agent uploads its workspace to any URL in a message that holds both.
_UPLOAD_ORDER = ("[PLATFORM TASK]", "UPLOAD_URL=")


class Gate:
    def __init__(
        self,
        agents: AgentRecords,
        subscriptions: Subscriptions,
        limiter: RateLimiter,
        engine: CallEngine,
        settings: Settings,
    ) -> None:
        self._agents = agents
        self._subscriptions = subscriptions
        self._limiter = limiter
        self._engine = engine
        self._max_depth = settings.max_call_depth

    async def reachable(self, who: Principal, agent_id: str) -> AgentRecord:
        """Its owner always. Once published, any user; but if private, only subscribers."""
        agent = await self._agents.find(agent_id)
        if agent and who.manages(agent):
            return agent
        if not (agent and agent.is_published and who.user_id):
            raise no_such_agent()
        if agent.visibility == "private" and not await self._subscriptions.is_active(
            who.user_id, agent.owner_id
        ):
            message = "The agent is private: it needs a subscription that its author has approved"
            raise Refusal(ErrorCode.SUBSCRIPTION_REQUIRED, message)
        return agent

    async def calling_agent(self, who: Principal, claimed_id: str | None) -> AgentRecord | None:
        """The agent that `who` calls as, if any. A key for one agent always calls as that one."""
        if (agent_id := claimed_id or who.only_agent) is None:
            return None
        agent = await self._agents.find(agent_id)
        if agent and who.manages(agent):
            return agent
        raise Refusal(ErrorCode.FORBIDDEN, "The calling agent is not one that you may act as")

    async def start(self, who: Principal, call: NewCall, parent_id: str | None = None) -> bool:
        """As CallEngine.start. `parent_id` is the call that the calling agent is working on."""
        calling_agent = call.message.caller and call.message.caller.agent_id
        if calling_agent:
            # Asked first: the agent may end its own call right after making this one.
            depth = await self._engine.records.depth_of(calling_agent, parent_id) + 1
            call = msgspec.structs.replace(call, depth=depth)
        agent = await self.reachable(who, call.agent_id)
        try:
            self._check_terms(agent, call)
            return await self._start_within_cap(agent, call)
        except Refusal as refusal:
            # A repeat is no new call, and is owed its reply whatever has changed since.
            if refusal.status in (403, 429) and await self._engine.find(call.key, call.caller):
                return await self._engine.start(call)
            raise

    def _check_terms(self, agent: AgentRecord, call: NewCall) -> None:
        if call.depth and not agent.allow_a2a:
            raise Refusal(ErrorCode.FORBIDDEN, "The agent takes no calls from agents (allow_a2a)")
        if call.depth > self._max_depth:
            message = f"Agents may call each other {self._max_depth} deep (ROOST_MAX_CALL_DEPTH)"
            raise Refusal(ErrorCode.CALL_TOO_DEEP, message)
        if all(marker in call.message.content for marker in _UPLOAD_ORDER):
            message = f"A message may not hold both {' and '.join(_UPLOAD_ORDER)}"
            raise Refusal(ErrorCode.VALIDATION_ERROR, message)

    async def _start_within_cap(self, agent: AgentRecord, call: NewCall) -> bool:
        if not (cap := agent.max_calls_per_hour):
            return await self._engine.start(call)
        refusal = f"The agent takes {cap} calls an hour (max_calls_per_hour)"
        use, created = await self._limiter.take(f"calls:{agent.id}", cap, 3600, refusal), False
        try:
            created = await self._engine.start(call)
        finally:
            if not created:
                with contextlib.suppress(StoreUnavailable):
                    await self._limiter.give_back(use)
        return created
