"""Makes an adapter into an agent's handler: sessions, their order, and a limit on work."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field

from roost import Agent, Chunk, Request
from roost_adapters.interface import Adapter, Session

SESSION_IDLE_SECONDS = 600

Slot = Callable[[], contextlib.AbstractAsyncContextManager[object]]
"""Entered for as long as a request is worked on. It may wait, or raise CallFailed."""


@dataclass
class _Conversation:
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    session: Session | None = None
    requests: int = 0
    used_at: float = 0


class Connector:
    def __init__(
        self,
        adapter: Adapter,
        slot: Slot = contextlib.nullcontext,
        idle_seconds: float = SESSION_IDLE_SECONDS,
    ) -> None:
        self._adapter = adapter
        self._idle_seconds = idle_seconds
        self._slot = slot
        self._conversations: dict[tuple[str | None, str], _Conversation] = {}

    async def serve(self, agent: Agent) -> None:
        """Run `agent`, whose handler is `reply`, and look after the sessions meanwhile."""
        tidying = asyncio.create_task(self._tidy())
        try:
            await agent.serve()
        finally:
            tidying.cancel()
            await self._destroy_sessions(unused_since=time.monotonic())

    async def reply(self, request: Request) -> AsyncIterator[str | Chunk]:
        async with self._turn_in_session(request) as session:
            try:
                await session.send(request)
                async for piece in session.events():
                    yield piece
            except BaseException:
                await session.kill()
                raise

    @contextlib.asynccontextmanager
    async def _turn_in_session(self, request: Request) -> AsyncIterator[Session]:
        # With the caller in the key, nobody can join a conversation by guessing its id.
        key = request.client_id, request.session_id
        conversation = self._conversations.setdefault(key, _Conversation())
        conversation.requests += 1
        try:
            async with conversation.turn, self._slot():
                if conversation.session is None:
                    conversation.session = await self._adapter.create_session(request.session_id)
                yield conversation.session
        finally:
            conversation.requests -= 1
            conversation.used_at = time.monotonic()

    async def _tidy(self) -> None:
        while True:
            await asyncio.sleep(self._idle_seconds / 10)
            await self._destroy_sessions(unused_since=time.monotonic() - self._idle_seconds)

    async def _destroy_sessions(self, unused_since: float) -> None:
        for key, conversation in list(self._conversations.items()):
            if not conversation.requests and conversation.used_at <= unused_since:
                del self._conversations[key]
                if conversation.session:
                    await self._adapter.destroy_session(conversation.session)
