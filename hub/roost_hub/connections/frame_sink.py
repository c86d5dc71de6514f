"""The reply to a call that an agent made over its socket."""

import asyncio
from collections.abc import Callable

from roost_hub.connections.actor import Actor
from roost_protocol import frames
from roost_protocol.codes import ErrorCode
from roost_protocol.events import ChunkEvent, DoneEvent, ErrorEvent
from roost_protocol.sse import PING, decode_event, split_events


class FrameSink:
    """A reader's sink that puts events on the calling agent's socket, as frames."""

    def __init__(self, actor: Actor, call_id: str) -> None:
        self.on_drained: Callable[[], None] = lambda: None
        self._actor = actor
        self._call_id = call_id
        self._draining: asyncio.Task[None] | None = None

    @property
    def congested(self) -> bool:
        # Any call on the socket can congest it, so whoever finds it so must wait for it.
        congested = self._actor.link.congested
        if congested and self._draining is None:
            self._draining = asyncio.create_task(self._await_room())
        return congested

    async def _await_room(self) -> None:
        await self._actor.link.drain()
        self._draining = None
        self.on_drained()

    def write(self, data: bytes) -> None:
        for event in map(decode_event, split_events(data) if data != PING else ()):
            match event:
                case ChunkEvent(delta, kind):
                    self._actor.send(frames.CallAgentChunk(self._call_id, delta, kind))
                case DoneEvent(attachments, offer):
                    self._actor.send(frames.CallAgentDone(self._call_id, attachments, offer))
                case ErrorEvent(code, message):
                    self._actor.send(frames.CallAgentError(self._call_id, code, message))

    def backlog(self) -> int:
        return 0  # Unknown; a reader that moves on at all is not stalled.

    def abort(self) -> None:
        message = "The reply was not read in time (ROOST_READER_STALL)"
        self._actor.send(frames.CallAgentError(self._call_id, ErrorCode.TIMEOUT, message))

    async def finish(self) -> None:
        if self._draining:
            self._draining.cancel()
