"""Dealing with a call's questions in the background, while the call is being read."""

import asyncio
import contextlib
import functools
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable
from typing import Any, TypeVar

from roost.backoff import Backoff
from roost_protocol.calls import OpenQuestion

T = TypeVar("T")

# A stream that repeats a closed question has usually said so by then, which saves a request.
_LOOKUP_DELAY = 0.02


class QuestionTasks:
    """Runs `handle` at most once for each open question, and cancels it if the question closes.

    `list_open` asks the hub for the call's open questions. Feed this from a loop over `during`.
    """

    def __init__(
        self,
        handle: Callable[[OpenQuestion], Awaitable[None]],
        list_open: Callable[[], Awaitable[Iterable[OpenQuestion]]],
    ) -> None:
        self._handle = handle
        self._list_open = list_open
        self._seen: set[str] = set()
        self._listed: set[str] = set()
        self._running: dict[str, asyncio.Task[None]] = {}
        self._failure: asyncio.Future[Exception] = asyncio.get_running_loop().create_future()

    def asked(self, question_id: str) -> None:
        """A stream showed this question. It may have been closed long ago."""
        self._start(question_id, functools.partial(self._handle_if_open, question_id))

    def listed(self, questions: Iterable[OpenQuestion]) -> None:
        """These are open now. Any others from the previous listing have closed."""
        current = {question.question_id: question for question in questions}
        for question_id in self._listed - current.keys():
            self.closed(question_id)
        self._listed = set(current)
        for question_id, question in current.items():
            self._start(question_id, functools.partial(self._handle, question))

    def closed(self, question_id: str) -> None:
        self._seen.add(question_id)
        if (task := self._running.get(question_id)) and not task.cancelling():
            task.cancel()

    async def stop(self) -> None:
        """Cancel every handler, and wait for them to finish."""
        for question_id in self._running:
            self.closed(question_id)
        if self._running:
            await asyncio.wait(self._running.values())

    async def during(self, source: AsyncGenerator[T]) -> AsyncGenerator[T]:
        """Yield from `source`. Raise a handler's exception at once, even if `source` is silent."""
        async with contextlib.aclosing(source):
            try:
                while (item := await self._next(source)) is not None:
                    yield item
            finally:
                await self.stop()

    async def _next(self, source: AsyncGenerator[T]) -> T | None:
        step = asyncio.ensure_future(anext(source, None))
        either: list[asyncio.Future[Any]] = [step, self._failure]
        try:
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        finally:
            if step.cancel():
                await asyncio.gather(step, return_exceptions=True)
        if self._failure.done():
            await asyncio.gather(step, return_exceptions=True)
            raise self._failure.result()
        return step.result()

    def _start(self, question_id: str, work: Callable[[], Awaitable[None]]) -> None:
        if question_id not in self._seen:
            self._seen.add(question_id)
            task = self._running[question_id] = asyncio.create_task(self._run(work))
            task.add_done_callback(lambda _: self._running.pop(question_id))

    async def _run(self, work: Callable[[], Awaitable[None]]) -> None:
        try:
            await work()
        except Exception as error:
            if not self._failure.done():
                self._failure.set_result(error)

    async def _handle_if_open(self, question_id: str) -> None:
        # If the hub does not list it, it is closed and the stream is about to say so, or it is
        # not stored yet. Looking again is right in both cases.
        await asyncio.sleep(_LOOKUP_DELAY)
        backoff = Backoff()
        while True:
            for question in await self._list_open():
                if question.question_id == question_id:
                    return await self._handle(question)
            await backoff.wait()
