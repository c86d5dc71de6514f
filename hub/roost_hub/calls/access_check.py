"""Whether the caller of a call that has waited may still make it."""

from roost_hub.accounts.agent_service import AgentService
from roost_hub.accounts.authenticator import Authenticator
from roost_hub.accounts.policy import Action, Policy
from roost_hub.accounts.principal import SavedPrincipal
from roost_hub.calls.model import Ending
from roost_protocol.codes import ErrorCode

_KEY_REVOKED = Ending.failure(
    ErrorCode.FORBIDDEN, "The caller's key expired or was revoked while the call waited"
)
_ACCESS_LOST = Ending.failure(
    ErrorCode.FORBIDDEN, "The caller lost access to the agent while the call waited"
)


class AccessCheck:
    def __init__(self, authenticator: Authenticator, agents: AgentService, policy: Policy) -> None:
        self._authenticator = authenticator
        self._agents = agents
        self._policy = policy

    async def objection(self, agent_id: str, saved: SavedPrincipal) -> Ending | None:
        """The ending for a call that may not start."""
        if not (who := await self._authenticator.restore(saved)):
            return _KEY_REVOKED
        agent = await self._agents.find(who, Action.CALL_AGENT, agent_id)
        may_call = agent and await self._policy.can(who, Action.DELEGATE_TO_AGENT, agent)
        return None if may_call else _ACCESS_LOST
