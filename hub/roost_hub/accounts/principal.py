"""Who is acting."""

from dataclasses import dataclass
from typing import Self

from roost_hub.accounts.tokens import Token
from roost_hub.agents.records import AgentRecord
from roost_hub.calls.model import PLATFORM


@dataclass(frozen=True)
class Principal:
    is_platform: bool = False
    user_id: str = ""
    only_agent: str | None = None
    """Set for a key that acts for this one agent. To its owner's others it is any user."""
    key_hash: str = ""

    @classmethod
    def holding(cls, token: Token, *, is_platform: bool = False) -> Self:
        return cls(is_platform, token.user_id, token.agent_id, token.hash)

    @property
    def caller(self) -> str:
        """Whom its calls and sessions belong to. Agents get it as `client_id`."""
        return agent_as_caller(self.only_agent) if self.only_agent else self.user_id or PLATFORM

    def manages(self, agent: AgentRecord) -> bool:
        if not self.user_id:
            return self.is_platform
        return agent.owner_id == self.user_id and self.only_agent in (None, agent.id)


def agent_as_caller(agent_id: str) -> str:
    return f"agent-{agent_id}"
