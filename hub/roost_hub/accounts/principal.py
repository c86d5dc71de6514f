"""Who is asking. Only the authenticator makes a principal, and only the policy judges one."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import NamedTuple

import msgspec

from roost_hub.core.errors import Refusal
from roost_protocol.codes import ErrorCode

PLATFORM = "platform"
"""The caller id of the platform secret."""


def agent_caller_id(agent_id: str) -> str:
    return f"agent-{agent_id}"


class ProvenKey(NamedTuple):
    """An agent's mail key or identity key, whose signature has been verified."""

    agent_id: str
    name: str = ""
    """What presence knows a login with this key by, in place of a token's hash."""
    capabilities: frozenset[str] | None = None
    """What the agent's identity allows. None if it is not an identity that logs in."""
    is_still_valid: Callable[[], Awaitable[bool]] | None = None


class SavedPrincipal(msgspec.Struct, frozen=True, omit_defaults=True):
    """A principal as it is stored with work that waits. The authenticator can restore it."""

    is_platform: bool = False
    user_id: str = ""
    only_agent: str | None = None
    agent_id: str | None = None
    is_agent: bool = False
    key_hash: str = ""


@dataclass(frozen=True, kw_only=True, slots=True)
class Principal:
    is_platform: bool = False
    """Whether the platform secret was shown, alone or together with a user."""
    user_id: str = ""
    only_agent: str | None = None
    """Set for a credential of this one agent. To its owner's other agents it is any user."""
    agent_id: str | None = None
    """The agent that it acts as. That gives it no rights, which come from the credential alone."""
    is_agent: bool = False
    """Whether that agent itself asks, as opposed to an account's key that names it."""
    key_hash: str = ""
    key_is_stored: bool = False
    """False for a JWT and for a proven key, which the store has no record of."""
    expires_at: int | None = None
    proven_key: ProvenKey | None = None

    @property
    def is_operator(self) -> bool:
        """Whether it is the platform in its own right, and not on behalf of a user."""
        return self.is_platform and not self.user_id

    @property
    def caller_id(self) -> str | None:
        """Whom its calls belong to: they read, rate and cancel them. None if it is anonymous."""
        if self.is_agent and self.agent_id:
            return agent_caller_id(self.agent_id)
        return self.user_id or (PLATFORM if self.is_platform else None)

    @property
    def account(self) -> str:
        """Whose quotas its calls count against."""
        return self.user_id or PLATFORM

    def require_caller_id(self) -> str:
        if (caller_id := self.caller_id) is None:
            raise Refusal(ErrorCode.UNAUTHORIZED, "This needs a key")
        return caller_id

    def listing_id(self) -> str:
        """Names the lists that show its sessions and tasks.

        What an account's key does as an agent is listed apart from the account's own work.
        """
        caller_id = self.require_caller_id()
        if self.agent_id and not self.is_agent:
            return f"{caller_id}:{agent_caller_id(self.agent_id)}"
        return caller_id

    def saved(self) -> SavedPrincipal:
        return msgspec.convert(self, SavedPrincipal, from_attributes=True)


ANONYMOUS = Principal()
