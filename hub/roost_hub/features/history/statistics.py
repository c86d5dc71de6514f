"""Ratings, and counts of calls by day."""

from typing import NamedTuple

import msgspec

from roost_hub.core.clock import iso
from roost_hub.core.errors import Refusal
from roost_hub.store.client import Store
from roost_hub.store.old_script import Script
from roost_protocol.codes import ErrorCode

_RATE = Script("features/history/rate")
_STATS = Script("features/history/stats")

_DAY_MS = 86_400_000
_WHY_NOT_RATED = {
    b"unknown": (ErrorCode.NOT_FOUND, "You have no such call, or it has expired"),
    b"open": (ErrorCode.CONFLICT, "The call has not ended yet"),
    b"repeated": (ErrorCode.CONFLICT, "The call has been rated already"),
}


class Rating(NamedTuple):
    average: float | None
    votes: int


class DayCount(msgspec.Struct):
    date: str
    count: int


class Stats(msgspec.Struct):
    total_calls: int
    completed: int
    failed: int
    avg_duration_ms: int
    calls_by_day: list[DayCount]
    avg_rating: float | None
    rating_count: int


class Statistics:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._key = store.keys.agent

    async def rate(self, agent_id: str, caller: str, call_id: str, rating: int) -> None:
        outcome = await self._store.run_positional(
            _RATE, self._key(agent_id), caller, call_id, rating
        )
        if outcome in _WHY_NOT_RATED:
            raise Refusal(*_WHY_NOT_RATED[outcome])

    async def rating(self, agent_id: str) -> Rating:
        key = self._store.keys.rating(agent_id)
        votes, total = await self._store.command("HMGET", key, "count", "sum")
        return Rating(round(int(total) / int(votes), 2), int(votes)) if votes else Rating(None, 0)

    async def last_days(self, agent_id: str, days: int, caller: str = "") -> Stats:
        """By the UTC day on which a call started. With `caller`, their calls alone."""
        reply = await self._store.run_positional(_STATS, self._key(agent_id), caller, days)
        rows = [[int(value or 0) for value in row] for row in reply]
        _, calls, completed, failed, duration_ms = map(sum, zip(*rows, strict=True))
        by_day = [DayCount(iso(day * _DAY_MS)[:10], count) for day, count, *_ in rows]
        average_ms = round(duration_ms / completed) if completed else 0
        return Stats(calls, completed, failed, average_ms, by_day, *await self.rating(agent_id))
