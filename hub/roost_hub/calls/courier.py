"""Gets `message` frames to an agent no faster than it reads them."""

import asyncio
from typing import Protocol

import msgspec

from roost_hub.background import Background
from roost_hub.calls.live import LiveCall
from roost_hub.calls.records import CallRecords
from roost_hub.errors import StoreUnavailable
from roost_hub.sockets.link import Link
from roost_protocol.frames import HubFrame, Message

# Stock version 1 and 2 clients lose a message that comes in the same read as `registered`.
_SETTLING_TIME = 0.2
_STORE_RETRY_DELAY = 0.2


class AgentSocket(Protocol):
    agent_id: str
    version: int
    link: Link

    def send(self, frame: HubFrame) -> None: ...
    def close(self, code: int, reason: str) -> None: ...
    def renew_presence(self) -> None: ...


class Courier:
    """A message that has to wait does so in the store, not in memory."""

    __slots__ = ("_background", "_not_before", "_records", "_socket", "_task", "waiting")

    def __init__(self, socket: AgentSocket, records: CallRecords, background: Background) -> None:
        self.waiting: dict[LiveCall, None] = {}
        self._socket = socket
        self._records = records
        self._background = background
        self._task: asyncio.Task[None] | None = None
        settling = _SETTLING_TIME if socket.version < 3 else 0
        self._not_before = asyncio.get_running_loop().time() + settling

    def deliver(self, call: LiveCall, message: Message | None) -> None:
        """`message` saves a trip to the store if it can go at once."""
        settled = asyncio.get_running_loop().time() >= self._not_before
        if message and settled and not self.waiting and not self._socket.link.congested:
            self._send(message)
            return
        self.waiting[call] = None
        self._task = self._task or self._background.spawn(self._deliver_waiting())

    def stop(self) -> None:
        self.waiting.clear()
        if self._task:
            self._task.cancel()

    async def _deliver_waiting(self) -> None:
        try:
            await asyncio.sleep(self._not_before - asyncio.get_running_loop().time())
            while self.waiting:
                call = next(iter(self.waiting))
                await self._socket.link.drain()
                try:
                    message = await self._records.message(call.key)
                except StoreUnavailable:
                    await asyncio.sleep(_STORE_RETRY_DELAY)
                    continue
                if message and call in self.waiting:
                    self._send(message)
                self.waiting.pop(call, None)
        finally:
            self._task = None

    def _send(self, message: Message) -> None:
        if self._socket.version < 3:
            message = msgspec.structs.replace(message, caller=None)
        self._socket.send(message)
