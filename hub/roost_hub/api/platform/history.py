"""Routes for session history, ratings and statistics."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from roost_hub.accounts.agent_service import AgentService
from roost_hub.calls.model import Ending
from roost_hub.calls.service import CallService
from roost_hub.core.errors import Refusal
from roost_hub.core.fields import HeaderSafeId, Identifier, PageLimit, PageOffset
from roost_hub.features.history.sessions import PartitionFilter, Session, SessionHistory
from roost_hub.features.history.statistics import NewRating, Statistics, Stats
from roost_hub.web.access import Access, HttpCredentials
from roost_hub.web.api import Api, Context
from roost_hub.web.calls import call_key_in
from roost_hub.web.responses import PLATFORM_ERRORS, Success
from roost_protocol.calls import CALL_TOKEN_HEADER, History
from roost_protocol.codes import ErrorCode
from roost_protocol.events import DoneEvent, ErrorEvent

api = Api(PLATFORM_ERRORS, "Conversations")

_AGENT = "/api/agents/{agent_id}"
_DAYS = {"day": 1, "week": 7, "month": 30}


class SessionList(msgspec.Struct):
    sessions: list[Session]


class SessionsPage(PartitionFilter):
    limit: PageLimit = 100
    offset: PageOffset = 0


class HistoryPage(SessionsPage):
    limit: Annotated[int, Meta(ge=1, le=100)] = 50


class TurnsPage(msgspec.Struct):
    limit: Annotated[int, Meta(ge=1, le=100)] = 50
    offset: PageOffset = 0


class Period(msgspec.Struct):
    period: Literal["day", "week", "month"] = "week"


class CompletedTask(msgspec.Struct):
    request_id: Identifier
    status: Literal["completed", "failed"]
    session_key: HeaderSafeId | None = None
    session_title: str | None = None
    user_message: str | None = None
    result: str | None = None
    error_code: str = ErrorCode.INTERNAL_ERROR.value
    error_message: str = ""


class Recorded(Success, kw_only=True):
    recorded: bool


@api.route("GET", _AGENT + "/sessions", Access.USER_OR_PLATFORM, headers=("X-Caller-Agent-Id",))
async def list_sessions(
    context: Context, query: SessionsPage, history: SessionHistory, credentials: HttpCredentials
) -> SessionList:
    """The caller's own sessions with an agent, newest first.

    Those that an account's key began as an agent are listed only with `X-Caller-Agent-Id`.
    """
    who = await credentials.as_calling_agent(context.who, context.request.headers)
    partition = await history.partition_for(who, query)
    return SessionList(
        await history.sessions(who, context.agent_id, query.offset, query.limit, partition)
    )


@api.route(
    "GET",
    _AGENT + "/sessions/{session_key}",
    Access.USER_OR_PLATFORM,
    headers=("X-Caller-Agent-Id",),
)
async def session_history(
    context: Context, query: HistoryPage, history: SessionHistory, credentials: HttpCredentials
) -> History:
    """The turns of one of the caller's sessions, oldest first."""
    who = await credentials.as_calling_agent(context.who, context.request.headers)
    key, partition = context.path("session_key"), await history.partition_for(who, query)
    return await history.turns(who, context.agent_id, key, query.offset, query.limit, partition)


@api.route(
    "GET", _AGENT + "/calls/{request_id:path}/history", Access.OPEN, headers=(CALL_TOKEN_HEADER,)
)
async def earlier_turns(
    context: Context, query: TurnsPage, calls: CallService, history: SessionHistory
) -> History:
    """For the agent of an open call, by that call's token: the earlier turns of its session."""
    token = context.request.headers.get(CALL_TOKEN_HEADER, "").strip()
    call = await calls.open_call(call_key_in(context), token)
    return await history.turns_before(call.record, query.offset, query.limit)


@api.route("DELETE", _AGENT + "/sessions/{session_key}", Access.USER_OR_PLATFORM)
async def delete_session(context: Context, history: SessionHistory) -> Success:
    """Delete one of the caller's sessions and its history."""
    await history.delete(context.who, context.agent_id, context.path("session_key"))
    return Success()


@api.route("POST", _AGENT + "/rate", Access.USER_OR_PLATFORM)
async def rate(context: Context, body: NewRating, statistics: Statistics) -> Success:
    """Rate one of the caller's own calls, once, after it has ended."""
    await statistics.rate(context.who, context.agent_id, body)
    return Success()


@api.route("GET", _AGENT + "/stats", Access.USER_OR_PLATFORM)
async def stats(context: Context, query: Period, statistics: Statistics) -> Stats:
    """An agent's rating and its calls: all of them for its owner, their own for anybody else."""
    return await statistics.last_days(context.who, context.agent_id, _DAYS[query.period])


@api.route("POST", _AGENT + "/task-complete", Access.PLATFORM)
async def task_complete(
    context: Context, body: CompletedTask, agents: AgentService, history: SessionHistory
) -> Recorded:
    """Takes a relayed task's callback, and adds it to the platform's history of that session."""
    agent = await agents.managed(context.who, context.agent_id)
    if body.session_key is None:  # A failed task's callback names no session.
        if body.status == "completed":
            raise Refusal(ErrorCode.VALIDATION_ERROR, "Object missing required field `session_key`")
        return Recorded(recorded=False)
    failure = ErrorEvent(body.error_code, body.error_message)
    await history.add_turn(
        context.who,
        agent.id,
        body.session_key,
        body.request_id,
        body.user_message or "",
        body.session_title,
        Ending.of(DoneEvent() if body.status == "completed" else failure, result=body.result),
    )
    return Recorded(recorded=True)
