"""The reply to a call that an agent made over its socket."""

import asyncio
from collections.abc import Callable, Sequence

from roost_hub.connections.actor import Actor
from roost_protocol import frames
from roost_protocol.codes import ErrorCode
from roost_protocol.events import CallEvent, ChunkEvent, DoneEvent, ErrorEvent


class FrameSink:
    """A reader's sink that puts events on the calling agent's socket, as frames."""

    def __init__(self, actor: Actor, call_id: str) -> None:
        self.on_drained: Callable[[], None] = lambda: None
        self._actor = actor
        self._call_id = call_id
        self._draining: asyncio.Task[None] | None = None

    @property
    def congested(self) -> bool:
        # Any call on the socket can congest it, so each one that notices must wait for it to drain.
        congested = self._actor.link.congested
        if congested and self._draining is None:
            self._draining = asyncio.create_task(self._wait_until_drained())
        return congested

    async def _wait_until_drained(self) -> None:
        await self._actor.link.drain()
        self._draining = None
        self.on_drained()

    def write(self, data: Sequence[CallEvent]) -> None:
        for event in data:
            match event:
                case ChunkEvent(delta, kind):
                    self._actor.send(frames.CallAgentChunk(self._call_id, delta, kind))
                case DoneEvent(attachments, offer):
                    self._actor.send(frames.CallAgentDone(self._call_id, attachments, offer))
                case ErrorEvent(code, message):
                    self._actor.send(frames.CallAgentError(self._call_id, code, message))

    def backlog(self) -> int:
        return 0  # Unknown, so only the reader's position shows that it is not stalled.

    def abort(self) -> None:
        message = "The reply was not read in time (ROOST_READER_STALL)"
        self._actor.send(frames.CallAgentError(self._call_id, ErrorCode.TIMEOUT, message))

    def close(self) -> None:
        if self._draining:
            self._draining.cancel()
