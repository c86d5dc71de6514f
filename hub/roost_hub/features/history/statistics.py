"""Ratings, and counts of calls by day."""

from typing import Annotated, Literal, NamedTuple

import msgspec
from msgspec import Meta

from roost_hub.accounts.agent_service import AgentService
from roost_hub.accounts.policy import Action, Policy
from roost_hub.accounts.principal import Principal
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


class Stats(msgspec.Struct):
    total_calls: int
    completed: int
    failed: int
    avg_duration_ms: int
    calls_by_day: list[DayCount]
    avg_rating: float | None
    rating_count: int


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
    calls: int
    completed: int
    failed: int
    duration_ms: int
    """The total for the calls that completed."""


class _Days(msgspec.Struct):
    days: list[_Day]


class _ReadStatistics(Script[_Days]):
    """Read the counts of the last days, oldest first: one caller's, or everybody's."""

    file = "read_statistics.lua"
    caller_id: str | None
    days: int


class Statistics:
    def __init__(self, store: Store, agents: AgentService, policy: Policy) -> None:
        self._store = store
        self._agents = agents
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
        read = _ReadStatistics(None if sees_all else who.require_caller_id(), days)
        found = (await self._store.run(self._store.key(agent_slot(agent_id)), read)).days
        completed, rating = sum(day.completed for day in found), await self.rating(agent_id)
        duration_ms = sum(day.duration_ms for day in found)
        return Stats(
            total_calls=sum(day.calls for day in found),
            completed=completed,
            failed=sum(day.failed for day in found),
            avg_duration_ms=round(duration_ms / completed) if completed else 0,
            calls_by_day=[DayCount(iso(day.began_at)[:10], day.calls) for day in found],
            avg_rating=rating.average,
            rating_count=rating.votes,
        )
