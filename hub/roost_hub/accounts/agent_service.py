"""What a principal can do with agents: find one that it may use, and manage its own."""

from roost_hub.accounts.inputs import AgentChanges, NewAgent
from roost_hub.accounts.policy import Action, Policy
from roost_hub.accounts.principal import Principal
from roost_hub.accounts.service import Accounts
from roost_hub.agents.presence import Presence
from roost_hub.agents.records import AgentRecord, AgentRecords, checked_agent_id, no_such_agent
from roost_hub.core.errors import Refusal
from roost_protocol.codes import ErrorCode


class AgentService:
    """An agent that the principal may not know of is refused as if it did not exist."""

    def __init__(
        self, records: AgentRecords, presence: Presence, accounts: Accounts, policy: Policy
    ) -> None:
        self._records = records
        self._presence = presence
        self._accounts = accounts
        self._policy = policy

    async def find(self, who: Principal, action: Action, agent_id: str) -> AgentRecord | None:
        agent = await self._records.find(agent_id)
        return agent if agent and await self._policy.can(who, action, agent) else None

    async def managed(self, who: Principal, agent_id: str) -> AgentRecord:
        if agent := await self.find(who, Action.MANAGE_AGENT, agent_id):
            return agent
        raise no_such_agent()

    async def callable(self, who: Principal, agent_id: str) -> AgentRecord:
        agent = await self._records.find(agent_id)
        if agent and await self._policy.can(who, Action.CALL_AGENT, agent):
            return agent
        if agent and agent.is_published and who.user_id:
            message = "The agent is private: it needs a subscription that its author has approved"
            raise Refusal(ErrorCode.SUBSCRIPTION_REQUIRED, message)
        raise no_such_agent()

    async def of_owner(self, who: Principal, action: Action, owner_id: str) -> list[AgentRecord]:
        """Those of a user's agents that `who` may do `action` to, oldest first."""
        agents = await self._records.of_owner(owner_id)
        return [agent for agent in agents if await self._policy.can(who, action, agent)]

    async def create(self, who: Principal, new: NewAgent) -> AgentRecord:
        fields = new.changes()
        if new.id is not None:
            if not await self._policy.can(who, Action.OPERATE_HUB):
                message = "Choosing an `id` needs X-Platform-Secret as well"
                raise Refusal(ErrorCode.FORBIDDEN, message)
            fields["id"] = checked_agent_id(new.id)
        return await self._records.create(AgentRecord(owner_id=who.user_id, **fields))

    async def update(self, who: Principal, agent_id: str, changes: AgentChanges) -> AgentRecord:
        agent = await self.managed(who, agent_id)
        if changes.is_published and not agent.owner_id:
            raise Refusal(ErrorCode.CONFLICT, "An agent with no account cannot be published")
        is_publishing = changes.is_published and not agent.is_published
        must_be_online = is_publishing and not await self._policy.can(who, Action.OPERATE_HUB)
        if must_be_online and not await self._presence.is_online(agent.id):
            message = "Connect the agent before publishing it"
            raise Refusal(ErrorCode.AGENT_OFFLINE, message, status=409)
        return await self._records.update(agent.id, changes.changes())

    async def delete(self, who: Principal, agent_id: str) -> None:
        """Also ends its sockets and its calls, and revokes the keys that act for it alone."""
        agent = await self.managed(who, agent_id)
        # Once before, so that a failure can be retried, and once after, for logins in between.
        await self._cut_off(agent)
        await self._records.delete(agent)
        await self._cut_off(agent)
        await self._accounts.forget_logins_of(agent)

    async def _cut_off(self, agent: AgentRecord) -> None:
        await self._accounts.revoke_keys_of(agent)
        await self._presence.cut_off(agent.id)
