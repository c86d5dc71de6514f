"""The rate limiter, which counts uses in the store so that a limit holds across all nodes.

Every limit is enforced by `take` in rate_limiter.lua. `RateLimiter` runs that in a trip of its own.
A script that runs anyway can save the trip: it takes a `Limit` as an argument and calls `take`
itself, and its caller raises `rate_limited` if there was no room.
"""

import math
import secrets
from typing import NamedTuple

import msgspec

from roost_hub.core.clock import to_ms
from roost_hub.core.errors import Refusal
from roost_hub.store.client import Store
from roost_hub.store.script import Script
from roost_protocol.codes import ErrorCode


class Window(msgspec.Struct, frozen=True, tag="window"):
    """A sliding window: at most `uses` in any period of `length_ms`."""

    uses: int
    length_ms: int


class Bucket(msgspec.Struct, frozen=True, tag="bucket"):
    """A token bucket: a steady rate, and up to `burst` uses at once."""

    per_second: float
    burst: int


Limit = Window | Bucket


class Use(NamedTuple):
    key: str
    id: str


class _Taken(msgspec.Struct):
    wait_ms: int | None = None
    """Set if the use was refused: the time until there is room."""


class _TakeUse(Script[_Taken]):
    """Checks that a limit has room, and counts one use."""

    file = "take_use.lua"
    limit: Limit
    use_id: str


class _Usage(msgspec.Struct):
    used: int
    oldest_leaves_in_ms: int


class _ReadUsage(Script[_Usage]):
    """Reads a window's count and its oldest use at one moment of the store's clock."""

    file = "read_usage.lua"
    window_ms: int


def rate_limited(message: str, wait_ms: int) -> Refusal:
    """The 429 for a use that a limit had no room for."""
    return Refusal(ErrorCode.RATE_LIMITED, message, retry_after=math.ceil(wait_ms / 1000))


class RateLimiter:
    def __init__(self, store: Store) -> None:
        self._store = store

    async def take(self, name: str, limit: int, seconds: float, refusal: str) -> Use:
        """Count one of `limit` uses in any `seconds`, or raise a 429 with the message `refusal`."""
        use = Use(self._key(name), secrets.token_hex(8))
        taken = await self._store.run(use.key, _TakeUse(Window(limit, to_ms(seconds)), use.id))
        if taken.wait_ms is not None:
            raise rate_limited(refusal, taken.wait_ms)
        return use

    async def usage(self, name: str, seconds: float) -> tuple[int, float]:
        """The uses in the current window, and the seconds until the oldest of them leaves it."""
        usage = await self._store.run(self._key(name), _ReadUsage(to_ms(seconds)))
        return usage.used, usage.oldest_leaves_in_ms / 1000

    async def give_back(self, use: Use) -> None:
        await self._store.command("ZREM", use.key, use.id)

    def _key(self, name: str) -> str:
        return self._store.key(f"limit:{name}")
