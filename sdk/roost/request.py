"""The request that an agent's handler receives."""

from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field

from roost.call import Call, CallParams
from roost.client import Client
from roost.errors import ConfigError
from roost.files.archives import Files
from roost_protocol.events import ChunkEvent
from roost_protocol.frames import Attachment, Caller


@dataclass(frozen=True)
class Recipient:
    """The agent that received a request, and the client with which it calls other agents."""

    agent_id: str
    client: Client | None


@dataclass(frozen=True, kw_only=True)
class Request:
    content: str
    request_id: str
    session_id: str
    """All requests in one conversation have the same id."""
    client_id: str | None = None
    """An id that is stable for one caller, and safe to use as a file name."""
    caller: Caller = field(default_factory=Caller)
    attachments: tuple[Attachment, ...] = ()
    with_files: bool = False
    """Whether the caller will fetch the `Files` that the handler yields."""
    _recipient: Recipient | None = field(default=None, repr=False, compare=False)

    @property
    def agent_id(self) -> str | None:
        """The id of the agent that received this request."""
        return self._recipient.agent_id if self._recipient else None

    def call(self, agent: str, task: str, *, session_key: str | None = None) -> Call:
        """Call another agent as this agent. Otherwise this works like `Client.call`."""
        if self._recipient is None:
            raise ConfigError("This request did not come from a hub, so it cannot call an agent")
        if self._recipient.client is None:
            raise ConfigError("An agent that logs in by key needs a token to call another")
        params = CallParams(
            agent, task, session_key=session_key, as_agent=self.agent_id, parent_id=self.request_id
        )
        return self._recipient.client._make_call(params)


Handler = Callable[[Request], AsyncIterator[str | ChunkEvent | Files]]
