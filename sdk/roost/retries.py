"""Repeating a request while the hub cannot be reached."""

import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import TypeVar

from roost.api import is_temporary
from roost.backoff import Backoff
from roost.errors import RoostError

T = TypeVar("T")


async def with_retries(attempt: Callable[[], Awaitable[T]], patience: float) -> T:
    backoff = Backoff()
    while True:
        async with retrying(backoff, patience):
            return await attempt()


@contextlib.asynccontextmanager
async def retrying(backoff: Backoff, patience: float) -> AsyncIterator[None]:
    """Swallow a temporary failure and wait for the next attempt, for up to `patience` seconds."""
    try:
        yield
    except RoostError as error:
        if not is_temporary(error) or backoff.failing_for >= patience:
            raise
        await backoff.wait()
