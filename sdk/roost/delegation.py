"""How an agent tells the hub that it asks on behalf of one of its own requests."""

from dataclasses import dataclass
from urllib.parse import quote


@dataclass(frozen=True)
class Delegation:
    agent_id: str | None = None
    """Not needed with a key for one agent, which always acts as that agent."""
    parent_request_id: str | None = None

    def headers(self) -> dict[str, str]:
        return {"X-Caller-Agent-Id": quote(self.agent_id.strip())} if self.agent_id else {}

    def fields(self) -> dict[str, str]:
        return {"parent_request_id": self.parent_request_id} if self.parent_request_id else {}


NOT_DELEGATED = Delegation()
