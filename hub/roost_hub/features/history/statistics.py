"""Ratings, and counts of calls by day."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence
from typing import Annotated, Any, Literal, NamedTuple

import msgspec
from msgspec import Meta

from roost_hub.accounts.agent_service import AgentService
from roost_hub.accounts.policy import Action, Policy
from roost_hub.accounts.principal import Principal
from roost_hub.accounts.users import Users
from roost_hub.agents.slots import agent_slot
from roost_hub.calls.service import no_such_call
from roost_hub.core.clock import iso
from roost_hub.core.errors import Refusal
from roost_hub.core.fields import Identifier
from roost_hub.store.client import Store
from roost_hub.store.script import Script
from roost_protocol.codes import ErrorCode


class NewRating(msgspec.Struct):
    call_id: Identifier
    rating: Annotated[int, Meta(ge=1, le=5)]


class Rating(NamedTuple):
    average: float | None
    votes: int


class DayCount(msgspec.Struct):
    date: str
    count: int
    cost_usd: float


class Totals(msgspec.Struct):
    total_calls: int
    completed: int
    failed: int
    input_tokens: int
    output_tokens: int
    cached_tokens: int
    cost_usd: float


class CallerTotals(Totals):
    caller_id: str
    login: str | None


class Stats(Totals):
    avg_duration_ms: int
    calls_by_day: list[DayCount]
    avg_rating: float | None
    rating_count: int
    by_caller: list[CallerTotals] | msgspec.UnsetType = msgspec.UNSET
    """For the owner: each day's 100 busiest callers, the costliest first."""


class _Rated(msgspec.Struct):
    status: Literal["rated", "unknown", "open", "repeated"]


class _Rate(Script[_Rated]):
    """Rate a turn that has ended, once, and add that to the agent's rating."""

    file = "rate.lua"
    caller_id: str
    request_id: str
    rating: int


class _Day(msgspec.Struct):
    began_at: int
    caller_id: str
    calls: int = 0
    completed: int = 0
    failed: int = 0
    input_tokens: int = 0
    output_tokens: int = 0
    cached_tokens: int = 0
    cost_usd: float = 0
    duration_ms: int = 0
    """The total for the calls that completed."""


class _Days(msgspec.Struct):
    days: list[_Day]
    by_caller: list[_Day]


class _ReadStatistics(Script[_Days]):
    """Read the counts of the last days, oldest first: one caller's, or everybody's."""

    file = "read_statistics.lua"
    caller_id: str | None
    days: int
    by_caller: bool


class Statistics:
    def __init__(self, store: Store, agents: AgentService, users: Users, policy: Policy) -> None:
        self._store = store
        self._agents = agents
        self._users = users
        self._policy = policy

    async def rate(self, who: Principal, agent_id: str, new: NewRating) -> None:
        rate = _Rate(who.require_caller_id(), new.call_id, new.rating)
        match (await self._store.run(self._store.key(agent_slot(agent_id)), rate)).status:
            case "unknown":
                raise no_such_call()
            case "open":
                raise Refusal(ErrorCode.CONFLICT, "The call has not ended yet")
            case "repeated":
                raise Refusal(ErrorCode.CONFLICT, "The call has been rated already")

    async def rating(self, agent_id: str) -> Rating:
        key = self._store.key(agent_slot(agent_id), "rating")
        votes, total = await self._store.command("HMGET", key, "count", "sum")
        return Rating(round(int(total) / int(votes), 2), int(votes)) if votes else Rating(None, 0)

    async def last_days(self, who: Principal, agent_id: str, days: int) -> Stats:
        """By the UTC day on which a call started: all calls for a manager, else one's own."""
        agent = await self._agents.callable(who, agent_id)
        sees_all = await self._policy.can(who, Action.MANAGE_AGENT, agent)
        by_caller = await self._policy.can(who, Action.OVERSEE_AGENT, agent)
        read = _ReadStatistics(None if sees_all else who.require_caller_id(), days, by_caller)
        found = await self._store.run(self._store.key(agent_slot(agent_id)), read)
        totals, rating = _totals(found.days), await self.rating(agent_id)
        duration_ms = sum(day.duration_ms for day in found.days)
        return Stats(
            **totals,
            avg_duration_ms=round(duration_ms / totals["completed"]) if totals["completed"] else 0,
            calls_by_day=[DayCount(iso(d.began_at)[:10], d.calls, d.cost_usd) for d in found.days],
            avg_rating=rating.average,
            rating_count=rating.votes,
            by_caller=await self._by_caller(found.by_caller) if by_caller else msgspec.UNSET,
        )

    async def _by_caller(self, days: list[_Day]) -> list[CallerTotals]:
        grouped = defaultdict[str, list[_Day]](list)
        for day in days:
            grouped[day.caller_id].append(day)
        logins = await asyncio.gather(*map(self._users.login_of, grouped))
        callers = [
            CallerTotals(**_totals(own), caller_id=caller_id, login=login)
            for (caller_id, own), login in zip(grouped.items(), logins, strict=True)
        ]
        return sorted(callers, key=lambda each: (-each.cost_usd, -each.total_calls))


def _totals(days: Sequence[_Day]) -> dict[str, Any]:
    return {
        "total_calls": sum(day.calls for day in days),
        "completed": sum(day.completed for day in days),
        "failed": sum(day.failed for day in days),
        "input_tokens": sum(day.input_tokens for day in days),
        "output_tokens": sum(day.output_tokens for day in days),
        "cached_tokens": sum(day.cached_tokens for day in days),
        "cost_usd": round(sum(day.cost_usd for day in days), 9),
    }
