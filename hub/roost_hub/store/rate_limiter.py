"""The one rate limiter: so many uses in any window of a given length, across all nodes."""

import math
import secrets
from typing import NamedTuple

from roost_hub.core.clock import to_ms
from roost_hub.core.errors import Refusal
from roost_hub.store.client import Store
from roost_hub.store.old_script import Script
from roost_protocol.codes import ErrorCode

_TAKE = Script("store/take_use")
_USAGE = Script("store/read_usage")


class Use(NamedTuple):
    key: str
    id: str


class RateLimiter:
    def __init__(self, store: Store) -> None:
        self._store = store

    async def take(self, name: str, limit: int, seconds: float, refusal: str) -> Use:
        """Raises a 429 with the message `refusal`, and how long to wait."""
        use = Use(self._store.keys.rate_limit(name), secrets.token_hex(8))
        if wait_ms := await self._store.run_positional(
            _TAKE, use.key, use.id, limit, to_ms(seconds)
        ):
            raise Refusal(ErrorCode.RATE_LIMITED, refusal, retry_after=math.ceil(wait_ms / 1000))
        return use

    async def usage(self, name: str, seconds: float) -> tuple[int, float]:
        """The uses in the present window, and the seconds until the oldest of them leaves it."""
        key = self._store.keys.rate_limit(name)
        used, wait_ms = await self._store.run_positional(_USAGE, key, to_ms(seconds))
        return used, wait_ms / 1000

    async def give_back(self, use: Use) -> None:
        await self._store.command("ZREM", use.key, use.id)
