"""An agent's replies. Each is kept, across reconnections, until the hub acknowledges it."""

import asyncio
import inspect
import logging
import time
from collections import OrderedDict, deque
from collections.abc import Awaitable, Iterator, Mapping
from functools import partial
from typing import Any

from roost.asking import Asker, OpenQuestions
from roost.call_access import CallAccess
from roost.errors import CallFailed, Refused, RoostError
from roost.files.archives import Files
from roost.files.serving import Transfers
from roost.outcome import Outcome
from roost.request import Handler, Recipient, Request
from roost.results import Piece, Result
from roost_protocol.codes import ErrorCode
from roost_protocol.documents import MSGPACK
from roost_protocol.events import ChunkEvent
from roost_protocol.frames import Answer, Caller, Chunk, Done, Error, Message, Question, Usage
from roost_protocol.text import well_formed

logger = logging.getLogger(__name__)

MAX_UNACKNOWLEDGED_BYTES = 1024 * 1024
# This is in characters, and is far below the hub's frame limit in any language.
_MAX_DELTA_LENGTH = 64 * 1024
_MAX_ERROR_LENGTH = 8000
_CHUNKS_PER_TURN = 64
_REMEMBER_SECONDS = 600
_MAX_RESUME_BYTES = 48 * 1024  # `register` must fit the hub's limit for frames before login.


class _Reply:
    def __init__(self, request_id: str) -> None:
        self.request_id = request_id
        self.seq = self.acknowledged = self.size = 0
        self.sent: deque[bytes] = deque()
        self.unsent: deque[bytes] = deque()
        self.finished = False
        self.has_room = asyncio.Event()
        self.task: asyncio.Task[None] | None = None
        self.questions = OpenQuestions()
        self.outcome: Outcome | None = None

    def failure(self, code: str, message: str) -> Error:
        usage = self.outcome and self.outcome.usage
        return Error(code, message, self.request_id, seq=self.seq + 1, usage=usage)

    def finish(self) -> None:
        """Take no more frames, and cancel the waits for answers."""
        self.finished = True
        self.questions.cancel()

    def stop(self) -> None:
        self.finish()
        if task := self.task:
            self.task = None  # A second cancellation would interrupt the handler's clean-up.
            task.cancel()

    def release(self, seq: int) -> None:
        while self.acknowledged < min(seq, self.seq):
            self.size -= len((self.sent or self.unsent).popleft())
            self.acknowledged += 1
        self.has_room.set()


class Replies:
    def __init__(
        self, handler: Handler, transfers: Transfers, recipient: Recipient | None = None
    ) -> None:
        self._handler = handler
        self._transfers = transfers
        self._recipient = recipient
        self._active: dict[str, _Reply] = {}
        self._dropped: OrderedDict[str, float] = OrderedDict()
        self._tasks: set[asyncio.Task[None]] = set()
        self._ready: dict[_Reply, None] = {}
        self._has_frames = asyncio.Event()
        self._has_shrunk = asyncio.Event()
        self.hub_takes_questions = False

    def __len__(self) -> int:
        return len(self._active)

    def start(self, message: Message) -> None:
        """Start the handler, unless this request was seen before: no request is ever run twice."""
        if message.request_id in self._active:
            return
        reply = self._active[message.request_id] = _Reply(message.request_id)
        self._prune_dropped()
        if message.request_id in self._dropped:
            self._fail_as_lost(reply, "The agent has run this request already")
            return
        request = _request_from(message, self._recipient, partial(self._ask, reply))
        reply.task = asyncio.create_task(self._produce(reply, request))
        self._tasks.add(reply.task)
        reply.task.add_done_callback(self._tasks.discard)

    def acknowledge(self, request_id: str, seq: int) -> None:
        if reply := self._active.get(request_id):
            reply.release(seq)
            if reply.finished and reply.acknowledged == reply.seq:
                self.drop(request_id)

    def answer(self, answer: Answer) -> None:
        if reply := self._active.get(answer.request_id):
            reply.questions.receive(answer)

    def fail_unfinished(self, code: ErrorCode, why: str) -> int:
        """Stop the handlers that still run, and end their calls. Returns how many there were."""
        unfinished = [reply for reply in self._active.values() if not reply.finished]
        for reply in unfinished:
            self._queue(reply, reply.failure(code, why))
            reply.stop()
        return len(unfinished)

    def drop(self, request_id: str) -> None:
        if reply := self._active.pop(request_id, None):
            self._ready.pop(reply, None)
            reply.stop()
            self._dropped[request_id] = time.monotonic()
            self._dropped.move_to_end(request_id)
            self._has_shrunk.set()

    async def wait_until_empty(self) -> None:
        while self._active:
            self._has_shrunk.clear()
            await self._has_shrunk.wait()

    def _prune_dropped(self) -> None:
        oldest_kept = time.monotonic() - _REMEMBER_SECONDS
        while self._dropped and next(iter(self._dropped.values())) < oldest_kept:
            self._dropped.popitem(last=False)

    def resumable_ids(self) -> tuple[str, ...]:
        ids, size = [], 0
        for request_id in self._active:
            size += len(request_id.encode()) + 3
            if size <= _MAX_RESUME_BYTES:
                ids.append(request_id)
        return tuple(ids)

    def resume(self, durable: Mapping[str, int]) -> None:
        """After reconnecting, resend what the hub lacks, and drop the replies it did not list."""
        for request_id, reply in list(self._active.items()):
            if request_id not in durable:
                self.drop(request_id)
            elif durable[request_id] < reply.acknowledged:
                self._fail_as_lost(reply, "The hub lost chunks that it had acknowledged")
            else:
                reply.release(durable[request_id])
                reply.sent, reply.unsent = deque(), reply.sent + reply.unsent
                self._mark_ready(reply)

    async def next_frame(self) -> bytes:
        """Return the next frame to send. Replies take turns, so a long one cannot block others."""
        while True:
            while not self._ready:
                self._has_frames.clear()
                await self._has_frames.wait()
            reply = next(iter(self._ready))
            del self._ready[reply]
            if reply.unsent:
                reply.sent.append(reply.unsent.popleft())
                self._mark_ready(reply)
                return reply.sent[-1]

    async def close(self) -> None:
        for request_id in list(self._active):
            self.drop(request_id)
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _produce(self, reply: _Reply, request: Request) -> None:
        request_id = request.request_id
        outcome = reply.outcome = Outcome(request, self._transfers)
        try:
            await self._transfers.wait_for_uploads(request.client_id)
            await self._run_handler(reply, request, outcome)
            self._queue(reply, outcome.done(reply.seq + 1))
        except (CallFailed, Refused) as failure:
            # This may come from a call that the handler made to another agent.
            code, message = (
                well_formed(t[:_MAX_ERROR_LENGTH]) for t in (failure.code, failure.message)
            )
            self._queue(reply, reply.failure(code, message))
        except (Exception, asyncio.CancelledError) as error:
            if reply.finished and isinstance(error, asyncio.CancelledError):
                raise
            logger.exception("The handler failed on request %r", request_id)
            # Send only the exception's type. Its details are for the agent's owner, not for the
            # caller.
            message = f"The agent failed with {type(error).__name__}"
            self._queue(reply, reply.failure(ErrorCode.ADAPTER_CRASH, message))
        reply.finish()

    async def _ask(self, reply: _Reply, question: Question) -> Answer | None:
        if reply.finished:
            return None
        if not self.hub_takes_questions:
            logger.warning("The hub is too old for questions, so one was left unanswered")
            return None
        return await reply.questions.ask(question, reply.seq + 1, partial(self._queue, reply))

    async def _run_handler(self, reply: _Reply, request: Request, outcome: Outcome) -> None:
        pieces = aiter(self._handler(request))
        step: Awaitable[Any] = anext(pieces)
        try:
            while True:
                piece = await step
                try:
                    await self._send(piece, reply, outcome)
                except (ValueError, RoostError) as error:
                    if not inspect.isasyncgen(pieces):
                        raise
                    step = pieces.athrow(error)  # The handler may catch it at its `yield`.
                else:
                    step = anext(pieces)
        except StopAsyncIteration:
            pass
        finally:
            if inspect.isasyncgen(pieces):
                await pieces.aclose()

    async def _send(self, piece: Piece, reply: _Reply, outcome: Outcome) -> None:
        if isinstance(piece, str | ChunkEvent):
            event = ChunkEvent(piece) if isinstance(piece, str) else outcome.as_hub_takes(piece)
            for chunk in _chunks_from(event, reply):
                self._queue(reply, chunk)
                while reply.size > MAX_UNACKNOWLEDGED_BYTES:
                    reply.has_room.clear()
                    await reply.has_room.wait()
                if reply.seq % _CHUNKS_PER_TURN == 0:
                    # Yield to the event loop, in case the handler never awaits.
                    await asyncio.sleep(0)
        elif isinstance(piece, Files):
            await outcome.offer(piece)
        elif isinstance(piece, Result | Usage):
            if isinstance(piece, Result) and piece.text:
                await self._send(piece.text, reply, outcome)
            await outcome.add(piece)
        else:
            raise TypeError(
                "A handler yields str, roost.Chunk, Reset, Result, Usage or Files, "
                f"not {type(piece).__name__}"
            )

    def _queue(self, reply: _Reply, frame: Chunk | Question | Done | Error) -> None:
        if not reply.finished:
            reply.unsent.append(MSGPACK.encode(frame))
            reply.seq += 1
            reply.size += len(reply.unsent[-1])
            self._mark_ready(reply)

    def _fail_as_lost(self, reply: _Reply, why: str) -> None:
        self.drop(reply.request_id)
        notice = _Reply(reply.request_id)
        self._queue(notice, Error(ErrorCode.DATA_LOST, why, reply.request_id))

    def _mark_ready(self, reply: _Reply) -> None:
        if reply.unsent:
            self._ready[reply] = None
            self._has_frames.set()


def _request_from(message: Message, recipient: Recipient | None, asker: Asker) -> Request:
    access = None
    if recipient:
        ids = recipient.agent_id, message.request_id
        access = CallAccess(recipient.api, recipient.patience, *ids, message.call_token)
    return Request(
        content=message.content,
        request_id=message.request_id,
        session_id=message.session_id,
        client_id=message.client_id,
        caller=message.caller or Caller(),
        attachments=message.attachments,
        with_files=message.with_files,
        interactive=message.interactive,
        session_moved=message.session_moved,
        data=message.data,
        _access=access,
        _recipient=recipient,
        _asker=asker,
    )


def _chunks_from(event: ChunkEvent, reply: _Reply) -> Iterator[Chunk]:
    delta = well_formed(event.delta)
    for start in range(0, len(delta) or 1, _MAX_DELTA_LENGTH):
        yield Chunk(
            reply.request_id,
            delta[start : start + _MAX_DELTA_LENGTH],
            kind=event.kind,
            tool_name=event.tool_name and well_formed(event.tool_name),
            tool_call_id=event.tool_call_id and well_formed(event.tool_call_id),
            seq=reply.seq + 1,
        )
