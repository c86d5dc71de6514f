"""Calls and chat from users, and the routes that every caller resumes and cancels by."""

import functools
import uuid
from typing import Literal

import msgspec

from roost_hub.calls.chat_format import chat_opening
from roost_hub.calls.formats import format_for
from roost_hub.calls.model import NewCall, TaskOptions, Vocabulary
from roost_hub.calls.tasks import TaskStatus
from roost_hub.core.clock import iso, now_ms
from roost_hub.core.errors import Refusal
from roost_hub.core.fields import HeaderSafeId, Identifier, Text
from roost_hub.features.history.sessions import new_session_key
from roost_hub.store.bus_messages import CallKey
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.event_stream import EventStream, NoMoreEvents
from roost_hub.web.responses import PLATFORM_ERRORS, Success
from roost_hub.web.streaming import last_event_id, start_and_stream
from roost_protocol.codes import ErrorCode
from roost_protocol.events import StartEvent
from roost_protocol.frames import Caller, Message
from roost_protocol.ids import parse_uuid
from roost_protocol.sse import encode_event

api = Api(PLATFORM_ERRORS)

_AGENT = "/api/agents/{agent_id}"
_CALL = _AGENT + "/calls/{request_id:path}"
_HEADERS = ("X-Session-Key", "X-Caller-Agent-Id", "Last-Event-ID")


class _Asking(msgspec.Struct, kw_only=True):
    mode: Literal["stream", "async"] | None = None
    request_id: HeaderSafeId | None = None
    resumable: bool = False
    with_files: bool = False
    parent_request_id: Identifier | None = None


class CallRequest(_Asking, kw_only=True):
    task_description: Text


class ChatRequest(_Asking, kw_only=True):
    message: Text


class Accepted(msgspec.Struct, kw_only=True):
    call_id: str
    request_id: str
    session_key: str
    status: str = "running"
    created_at: str
    poll_url: str


class EventsQuery(msgspec.Struct):
    vocabulary: Vocabulary | None = None


@api.route("POST", _AGENT + "/call", Access.USER_OR_PLATFORM, status=202, headers=_HEADERS)
async def call(context: Context, body: CallRequest) -> EventStream | Accepted:
    """Call an agent: streamed if the request accepts `text/event-stream`, otherwise async."""
    accepts_stream = "text/event-stream" in context.request.headers.get("accept", "")
    mode = body.mode or ("stream" if accepts_stream else "async")
    return await _ask(context, body, body.task_description, "call", streamed=mode == "stream")


@api.route("POST", _AGENT + "/chat", Access.USER_OR_PLATFORM, status=202, headers=_HEADERS)
async def chat(context: Context, body: ChatRequest) -> EventStream | Accepted:
    """Call an agent, with the reply in the chat vocabulary: streamed unless `mode` is `async`."""
    return await _ask(context, body, body.message, "chat", streamed=body.mode != "async")


async def _ask(
    context: Context, body: _Asking, content: str, vocabulary: Vocabulary, *, streamed: bool
) -> EventStream | Accepted:
    who, agent_id, request_id = context.who, context.agent_id, body.request_id or str(uuid.uuid4())
    session_key = await _session_key(context, request_id)
    new_call = NewCall(
        agent_id=agent_id,
        caller=who.caller,
        message=Message(
            session_id=session_key,
            request_id=request_id,
            content=content,
            attachments=(),
            client_id=who.caller,
            with_files=body.with_files,
            caller=Caller(who.user_id or None, await calling_agent_id(context)),
        ),
        resumable=body.resumable or not streamed,
        task=None if streamed else TaskOptions(),
        in_session=True,
        vocabulary=vocabulary,
    )
    ids = {"X-Call-Id": request_id, "X-Request-Id": request_id, "X-Session-Key": session_key}
    context.response_headers.update(ids)
    start = functools.partial(context.hub.gate.start, who, parent_id=body.parent_request_id)
    if streamed:
        call_opening = encode_event(StartEvent(request_id, session_key))
        opening = chat_opening(request_id) if vocabulary == "chat" else call_opening
        return await start_and_stream(context, new_call, start, opening)
    await start(new_call)
    return Accepted(
        call_id=request_id,
        request_id=request_id,
        session_key=session_key,
        created_at=iso(now_ms()),
        poll_url=f"/api/agents/{agent_id}/task-status/{request_id}",
    )


async def _session_key(context: Context, request_id: str) -> str:
    agent_id, caller = context.agent_id, context.who.caller
    if given := context.request.headers.get("x-session-key", "").strip():
        await context.hub.conversations.check(agent_id, caller, given)
        return given
    return new_session_key(agent_id, caller, request_id)


async def calling_agent_id(context: Context) -> str | None:
    claimed = context.request.headers.get("x-caller-agent-id", "").strip()
    if claimed and not parse_uuid(claimed):
        raise Refusal(ErrorCode.VALIDATION_ERROR, "X-Caller-Agent-Id is not a UUID")
    agent = await context.hub.gate.calling_agent(context.who, parse_uuid(claimed))
    return agent.id if agent else None


@api.route("GET", _CALL + "/events", Access.USER_OR_PLATFORM, headers=("Last-Event-ID",))
async def events(context: Context, query: EventsQuery) -> EventStream | NoMoreEvents:
    """Stream a call's events from after `Last-Event-ID`, by default in its own vocabulary."""
    engine, key, position = context.hub.engine, _key(context), last_event_id(context)
    record = await engine.find(key, context.who.caller)
    if record is None and position is None:
        raise _no_such_call()
    record = engine.check_readable(record, position or 0)
    if record.ended and 0 < record.number <= (position or 0):
        return NoMoreEvents()
    form = format_for(query.vocabulary or record.vocabulary, resumable=True)
    return EventStream(engine, key, position or 0, form)


@api.route("POST", _CALL + "/cancel", Access.USER_OR_PLATFORM)
async def cancel(context: Context) -> Success:
    """Cancel a call. One that has ended stays as it ended."""
    if not await context.hub.engine.find(_key(context), context.who.caller):
        raise _no_such_call()
    await context.hub.engine.cancel(_key(context))
    return Success()


@api.route("GET", _AGENT + "/task-status/{request_id:path}", Access.USER_OR_PLATFORM)
async def task_status(context: Context) -> TaskStatus:
    """The state of an async call, with its result once it has one."""
    record = await context.hub.engine.find(_key(context), context.who.caller)
    return await context.hub.tasks.status(_key(context), record)


def _key(context: Context) -> CallKey:
    return context.agent_id, context.path("request_id")


def _no_such_call() -> Refusal:
    return Refusal(ErrorCode.NOT_FOUND, "You have no such call, or it has expired")
