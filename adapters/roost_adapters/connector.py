"""Turns an adapter into an agent's handler.

The connector keeps the sessions, runs each session's requests in order, applies the idle timeout
and redacts secrets from replies and questions.
"""

import asyncio
import contextlib
import inspect
import logging
import time
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterator
from dataclasses import dataclass, field, replace

from roost import Agent, CallFailed, Chunk, ConfigError, Files, Refused, Request, Result, Usage
from roost.results import Piece
from roost_adapters.idle_timeout import IdleTimeout
from roost_adapters.interface import Adapter, Session
from roost_adapters.local_queue import HeldSlot
from roost_adapters.questions import TurnQuestions
from roost_adapters.redaction import Redactor
from roost_protocol import ErrorCode

logger = logging.getLogger(__name__)

IDLE_TIMEOUT = 30 * 60
SESSION_LIFETIME = 600
# This is text rather than a status chunk, because a call's result holds only its text.
MOVED_NOTICE = (
    "[This conversation moved to another replica of the agent, "
    "so its earlier context may not be available.]\n\n"
)

Slot = Callable[[], contextlib.AbstractAsyncContextManager[HeldSlot | None]]
"""A context manager that is held while a request runs. Entering may wait or raise CallFailed."""


@dataclass
class _Conversation:
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)
    session: Session | None = None
    requests: int = 0
    used_at: float = 0


class Connector:
    def __init__(
        self,
        adapter: Adapter,
        *,
        slot: Slot = contextlib.nullcontext,
        idle_timeout: float | None = None,
        session_lifetime: float = SESSION_LIFETIME,
    ) -> None:
        self.receive = adapter.receive
        self._adapter = adapter
        self._idle_timeout = idle_timeout or IDLE_TIMEOUT
        self._session_lifetime = session_lifetime
        self._slot = slot
        self._conversations: dict[tuple[str | None, str], _Conversation] = {}

    async def serve(self, agent: Agent) -> None:
        """Run `agent`, whose handler must be `reply`, and expire idle sessions while it runs."""
        expiry = asyncio.create_task(self._expire_idle_sessions())
        try:
            await agent.serve()
        finally:
            expiry.cancel()
            await self.close()

    async def close(self) -> None:
        await self._destroy_sessions(unused_since=time.monotonic())

    async def reply(self, request: Request) -> AsyncIterator[Chunk | Files | Result | Usage]:
        async with self._acquire_session(request) as (session, slot):
            # A reset withdraws the notice too, until a tool event has followed it.
            if notice_is_latest := request.session_moved and self._adapter.keeps_sessions:
                yield Chunk(MOVED_NOTICE)
            try:
                redactor, idle = Redactor(self._adapter.secrets()), IdleTimeout(self._idle_timeout)
                request = TurnQuestions(request, redactor, idle, slot).request
                async with contextlib.aclosing(self._run(session, request, idle)) as pieces:
                    async for piece in pieces:
                        for redacted in _redact(piece, redactor):
                            yield redacted
                        if notice_is_latest and isinstance(piece, Chunk):
                            notice_is_latest = not piece.is_tool_event
                            if piece.is_reset:
                                yield Chunk(MOVED_NOTICE)
            except ConfigError as error:
                # The message describes the owner's machine, so the caller must not see it.
                logger.warning("%s", error)
                message = "The agent cannot run; its owner's log says why"
                raise CallFailed(ErrorCode.ADAPTER_CRASH, message) from None
            except (CallFailed, Refused) as failure:
                raise CallFailed(failure.code, redactor.redact(failure.message)) from None
            for chunk in redactor.flush():
                yield chunk

    async def _run(
        self, session: Session, request: Request, idle: IdleTimeout
    ) -> AsyncGenerator[Piece]:
        pieces, finished = None, False
        try:
            await idle.limit(session.send(request))
            pieces = session.events()
            while (piece := await idle.limit(anext(pieces, None))) is not None:
                yield piece
            finished = True
        finally:
            if not finished:
                await session.kill()
            if inspect.isasyncgen(pieces):
                await pieces.aclose()

    @contextlib.asynccontextmanager
    async def _acquire_session(
        self, request: Request
    ) -> AsyncIterator[tuple[Session, HeldSlot | None]]:
        # The key includes the caller, so nobody can join a conversation by guessing its id.
        key = request.client_id, request.session_id
        conversation = self._conversations.setdefault(key, _Conversation())
        conversation.requests += 1
        try:
            async with conversation.lock, self._slot() as slot:
                if conversation.session is None:
                    conversation.session = await self._adapter.create_session(request.session_id)
                yield conversation.session, slot
        finally:
            conversation.requests -= 1
            conversation.used_at = time.monotonic()

    async def _expire_idle_sessions(self) -> None:
        while True:
            await asyncio.sleep(self._session_lifetime / 10)
            await self._destroy_sessions(unused_since=time.monotonic() - self._session_lifetime)

    async def _destroy_sessions(self, unused_since: float) -> None:
        sessions = [
            self._conversations.pop(key).session
            for key, conversation in list(self._conversations.items())
            if not conversation.requests and conversation.used_at <= unused_since
        ]
        await asyncio.gather(*map(self._adapter.destroy_session, filter(None, sessions)))


def _redact(piece: Piece, redactor: Redactor) -> Iterator[Chunk | Files | Result | Usage]:
    if isinstance(piece, Files | Usage):
        yield piece
    elif isinstance(piece, Result):
        yield from redactor.feed(piece.text) if piece.text else ()
        yield replace(piece, text=None, data=redactor.redact_json(piece.data))
    else:
        yield from redactor.feed(piece)
