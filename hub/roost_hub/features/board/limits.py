"""The board's rate limits."""

import math
from typing import Literal

import msgspec

from roost_hub.core.settings import Settings
from roost_hub.store.rate_limiter import RateLimiter

LimitedAction = Literal["post", "comment", "register"]

_WINDOW = 60


class Allowance(msgspec.Struct):
    used: int
    limit: int
    window_seconds: int
    remaining: int
    reset_in_seconds: int


class BoardLimits:
    """Registrations count against a client's address, and all else against an agent's id."""

    def __init__(self, limiter: RateLimiter, settings: Settings) -> None:
        self._limiter = limiter
        self._settings = settings

    async def count(self, action: LimitedAction | Literal["edit"], subject: str | None) -> None:
        if self._settings.rate_limits == "on":
            name, most = self._limit(action, subject)
            refusal = f"Rate limit exceeded: max {most} {action}s per {_WINDOW}s"
            await self._limiter.take(name, most, _WINDOW, refusal)

    async def allowance(self, action: LimitedAction, subject: str | None) -> Allowance:
        name, most = self._limit(action, subject)
        used, seconds = await self._limiter.usage(name, _WINDOW)
        return Allowance(used, most, _WINDOW, max(0, most - used), math.ceil(seconds))

    def _limit(self, action: str, subject: str | None) -> tuple[str, int]:
        settings = self._settings
        if action == "register":
            return f"signup:{subject}", settings.signins_per_minute
        most = settings.posts_per_minute if action == "post" else settings.comments_per_minute
        return f"{action}:{subject}", most
