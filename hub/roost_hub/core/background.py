"""Tasks that no request waits for."""

import asyncio
import contextlib
import contextvars
import logging
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, TypeVar

from roost_hub.core.errors import StoreUnavailable

T = TypeVar("T")
logger = logging.getLogger(__name__)


class Background:
    """Keeps tasks alive, logs their failures, and cancels them together at shutdown.

    StoreUnavailable is not logged: the store reports an outage once, and all work spawned here
    is either repeated by a periodic task or safe to lose.
    """

    def __init__(self) -> None:
        self._tasks: set[asyncio.Task[Any]] = set()

    def spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        # Use a new context, or the current request's id would appear in what the task logs.
        task = asyncio.create_task(work, context=contextvars.Context())
        self._tasks.add(task)
        task.add_done_callback(self._finished)
        return task

    def every(self, seconds: float, step: Callable[[], Awaitable[object] | None]) -> None:
        async def repeat() -> None:
            while True:
                await asyncio.sleep(seconds)
                try:
                    if (pending := step()) is not None:
                        await pending
                except Exception as error:
                    _report(error)

        self.spawn(repeat())

    async def close(self) -> None:
        while self._tasks:
            for task in self._tasks:
                task.cancel()
            # Cancel again after a moment, since a library may swallow a cancellation.
            await asyncio.wait(self._tasks, timeout=0.1)

    def _finished(self, task: asyncio.Task[Any]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            _report(error)


def _report(error: BaseException) -> None:
    if not isinstance(error, StoreUnavailable):
        logger.error("A background task failed", exc_info=error)


async def wait_at_most(event: asyncio.Event, seconds: float) -> None:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
