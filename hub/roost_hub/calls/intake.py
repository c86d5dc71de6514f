"""How the calls that the store gives to an instance reach its node: each once, and in order.

The store numbers an instance's calls with growing positions, and the node remembers the last one
that it has begun. So no answer from the store, however late or repeated, begins a call again.
"""

import asyncio
from typing import Protocol

from roost_hub.agents.instances import Progress
from roost_hub.calls.dispatcher import AgentSocket
from roost_hub.calls.hosting import Hosting
from roost_hub.core.errors import StoreUnavailable
from roost_protocol.frames import Message

_STORE_RETRY_DELAY = 0.2


class CallHost(Protocol):
    def begin(self, progress: Progress, message: Message | None) -> None: ...

    def confirm_if_drained(self) -> None: ...


class Intake:
    __slots__ = ("_host", "_hosting", "_look_again", "_socket", "_task", "is_shut")

    def __init__(self, socket: AgentSocket, host: CallHost, hosting: Hosting) -> None:
        self.is_shut = False
        """True once the store knows that the instance is draining, and has no calls on the way."""
        self._socket = socket
        self._host = host
        self._hosting = hosting
        self._task: asyncio.Task[None] | None = None
        self._look_again = False

    def accept(self, progress: Progress, previous: int, message: Message) -> None:
        """Begin a call that this node has just stored, without another trip to the store.

        `previous` is the position of the instance's last open call before this one.
        """
        if previous <= self._socket.instance.position:
            self._begin(progress, message)
        else:
            self.look()

    def look(self) -> asyncio.Task[None]:
        """Fetch the instance's new calls. The task ends when they have been begun."""
        self._look_again = True
        if self._task is None:
            self._task = self._hosting.background.spawn(self._take_until_current())
        return self._task

    def drain(self) -> None:
        self._socket.instance.draining = True
        self.look()

    async def _take_until_current(self) -> None:
        try:
            while self._look_again and not self._socket.closed:
                self._look_again = False
                try:
                    await self._take()
                except StoreUnavailable:
                    self._look_again = True
                    await asyncio.sleep(_STORE_RETRY_DELAY)
        finally:
            self._task = None

    async def _take(self) -> None:
        socket = self._socket
        was_draining = socket.instance.draining
        taken = await self._hosting.queue.take(socket.agent_id, socket.instance)
        if socket.closed:
            return
        for progress in taken.calls:
            self._begin(progress, None)
        self._look_again |= taken.has_more
        if not taken.is_current:
            socket.renew_presence()  # Restores the instance, or closes the socket.
        elif was_draining:
            self.is_shut = True
            self._host.confirm_if_drained()

    def _begin(self, progress: Progress, message: Message | None) -> None:
        if progress.position > self._socket.instance.position:
            self._socket.instance.position = progress.position
            self._host.begin(progress, message)
