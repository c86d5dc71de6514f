"""Gets `message` frames to an agent no faster than it reads them."""

import asyncio
from collections.abc import Mapping
from typing import Protocol

import msgspec

from roost_hub.agents.instances import Instance
from roost_hub.calls.call_tokens import call_token
from roost_hub.calls.hosting import Hosting
from roost_hub.calls.live import LiveCall
from roost_hub.calls.model import DATA_LOST
from roost_hub.core.errors import Refusal, StoreUnavailable
from roost_protocol.frames import A2aRequest, HubFrame, Message

# Stock version 1 and 2 clients lose a message that comes in the same read as `registered`.
_SETTLING_TIME = 0.2
_STORE_RETRY_DELAY = 0.2


class FlowControl(Protocol):
    congested: bool

    async def drain(self) -> None: ...

    def pause_reading(self) -> None: ...

    def resume_reading(self) -> None: ...


class AgentSocket(Protocol):
    """What calls need of an agent's connection."""

    agent_id: str
    version: int
    instance: Instance
    closed: bool
    wants_call_tokens: bool

    @property
    def link(self) -> FlowControl: ...

    @property
    def hub_url(self) -> str:
        """The hub's address as this agent reaches it."""

    def send(self, frame: HubFrame) -> None: ...
    def close(self, code: int, reason: str) -> None: ...
    def renew_presence(self) -> None: ...
    def with_upload_url(self, message: Message) -> Message: ...


class Dispatcher:
    """A message that has to wait does so in the store, not in memory."""

    __slots__ = ("_calls", "_hosting", "_not_before", "_socket", "_task", "waiting")

    def __init__(
        self, socket: AgentSocket, calls: Mapping[str, LiveCall], hosting: Hosting
    ) -> None:
        self.waiting: dict[LiveCall, None] = {}
        self._socket = socket
        self._calls = calls
        self._hosting = hosting
        self._task: asyncio.Task[None] | None = None
        settling = _SETTLING_TIME if socket.version < 3 else 0
        self._not_before = asyncio.get_running_loop().time() + settling

    def deliver(self, call: LiveCall, message: Message | None) -> None:
        """`message` saves a trip to the store if it can go at once."""
        settled = asyncio.get_running_loop().time() >= self._not_before
        clear = settled and not self.waiting and not self._socket.link.congested
        if message and clear and self._has_its_turn(call):
            self._send(call, message)
        else:
            self.waiting[call] = None
            self._resume()

    def forget(self, call: LiveCall) -> None:
        self.waiting.pop(call, None)
        self._resume()

    def _resume(self) -> None:
        if self.waiting and not self._task:
            self._task = self._hosting.background.spawn(self._deliver_waiting())

    def _has_its_turn(self, call: LiveCall) -> bool:
        """Stock version 1 and 2 clients drop a session's open request when a second one comes."""
        if self._socket.version >= 3 or not call.in_session:
            return True
        return next(c for c in self._calls.values() if c.session_id == call.session_id) is call

    def stop(self) -> None:
        self.waiting.clear()
        if self._task:
            self._task.cancel()

    async def _deliver_waiting(self) -> None:
        try:
            await asyncio.sleep(self._not_before - asyncio.get_running_loop().time())
            while call := next(filter(self._has_its_turn, self.waiting), None):
                await self._socket.link.drain()
                try:
                    await self._deliver_from_store(call)
                except StoreUnavailable:
                    await asyncio.sleep(_STORE_RETRY_DELAY)
                except Refusal:  # The blob that held its message is gone.
                    call.host.end(call, DATA_LOST)
        finally:
            self._task = None

    async def _deliver_from_store(self, call: LiveCall) -> None:
        stored, objection = await self._hosting.records.message(call.key), None
        if stored and stored.principal:
            objection = await self._hosting.access.objection(call.key[0], stored.principal)
        if call not in self.waiting:
            return
        if objection or not stored:  # In the second case it has ended, and that ending stands.
            call.host.end(call, objection or DATA_LOST)
        else:
            self._send(call, stored.message)
        self.waiting.pop(call, None)

    def _send(self, call: LiveCall, message: Message) -> None:
        wants_files = call.in_session or message.with_files  # Version 1 callers cannot ask.
        if self._socket.version == 1 and wants_files and not message.upload_url:
            message = self._socket.with_upload_url(message)
        if call.in_session and message.attachments:  # These are stored files.
            files, url = self._hosting.files, self._socket.hub_url
            links = tuple(files.for_agent(call.key, each, url) for each in message.attachments)
            message = msgspec.structs.replace(message, attachments=links)
        if self._socket.wants_call_tokens:
            token = call_token(self._hosting.settings, call.key)
            message = msgspec.structs.replace(message, call_token=token)
        calling_agent = message.caller and message.caller.agent_id
        is_only_text = message.data is None and not message.attachments  # That frame has no more.
        if calling_agent and is_only_text and "a2a_request" in self._socket.instance.capabilities:
            self._socket.send(A2aRequest(message.request_id, calling_agent, message.content))
        elif self._socket.version < 3:
            self._socket.send(msgspec.structs.replace(message, caller=None))
        else:
            self._socket.send(message)
