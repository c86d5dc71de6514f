"""Routes for what is remembered of calls."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from roost_hub.api.platform.agents import managed_agent
from roost_hub.calls.model import Ending
from roost_hub.core.errors import Refusal
from roost_hub.core.fields import HeaderSafeId, Identifier, Page
from roost_hub.features.history.sessions import History, Session
from roost_hub.features.history.statistics import Stats
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.responses import PLATFORM_ERRORS, Success
from roost_protocol.codes import ErrorCode
from roost_protocol.events import DoneEvent, ErrorEvent
from roost_protocol.sse import encode_event

api = Api(PLATFORM_ERRORS)

_AGENT = "/api/agents/{agent_id}"
_DAYS = {"day": 1, "week": 7, "month": 30}


class SessionList(msgspec.Struct):
    sessions: list[Session]


class HistoryPage(Page):
    limit: Annotated[int, Meta(ge=1, le=100)] = 50


class NewRating(msgspec.Struct):
    call_id: Identifier
    rating: Annotated[int, Meta(ge=1, le=5)]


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


@api.route("GET", _AGENT + "/sessions", Access.USER_OR_PLATFORM)
async def list_sessions(context: Context, query: Page) -> SessionList:
    """The caller's own sessions with an agent, newest first."""
    hub, agent_id, caller = context.hub, context.agent_id, context.who.caller
    sessions = await hub.conversations.sessions(agent_id, caller, query.offset, query.limit)
    if not sessions:  # Whoever has some keeps sight of them, even without access any more.
        await hub.gate.reachable(context.who, agent_id)
    return SessionList(sessions)


@api.route("GET", _AGENT + "/sessions/{session_key}", Access.USER_OR_PLATFORM)
async def session_history(context: Context, query: HistoryPage) -> History:
    """The turns of one of the caller's sessions, oldest first."""
    session = context.agent_id, context.who.caller, context.path("session_key")
    return await context.hub.conversations.history(*session, query.offset, query.limit)


@api.route("DELETE", _AGENT + "/sessions/{session_key}", Access.USER_OR_PLATFORM)
async def forget_session(context: Context) -> Success:
    """Delete one of the caller's sessions and its history."""
    session = context.agent_id, context.who.caller, context.path("session_key")
    await context.hub.conversations.forget(*session)
    return Success()


@api.route("POST", _AGENT + "/rate", Access.USER_OR_PLATFORM)
async def rate(context: Context, body: NewRating) -> Success:
    """Rate one of the caller's own calls, once, after it has ended."""
    await context.hub.statistics.rate(
        context.agent_id, context.who.caller, body.call_id, body.rating
    )
    return Success()


@api.route("GET", _AGENT + "/stats", Access.USER_OR_PLATFORM)
async def stats(context: Context, query: Period) -> Stats:
    """An agent's rating and its calls: all of them for its owner, their own for anybody else."""
    agent = await context.hub.gate.reachable(context.who, context.agent_id)
    caller = "" if context.who.manages(agent) else context.who.caller
    return await context.hub.statistics.last_days(agent.id, _DAYS[query.period], caller)


@api.route("POST", _AGENT + "/task-complete", Access.PLATFORM)
async def task_complete(context: Context, body: CompletedTask) -> Recorded:
    """Takes a relayed task's callback, and adds it to the platform's history of that session."""
    agent = await managed_agent(context)
    if body.session_key is None:  # A failed task's callback names no session.
        if body.status == "completed":
            raise Refusal(ErrorCode.VALIDATION_ERROR, "Object missing required field `session_key`")
        return Recorded(recorded=False)
    failure = ErrorEvent(body.error_code, body.error_message)
    event = encode_event(DoneEvent() if body.status == "completed" else failure)
    await context.hub.conversations.record(
        agent.id,
        context.who.caller,
        body.session_key,
        body.request_id,
        body.user_message or "",
        body.session_title,
        Ending(event, result=body.result),
    )
    return Recorded(recorded=True)
