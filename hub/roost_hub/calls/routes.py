"""Calls from users, and the routes that every caller resumes and cancels by."""

import uuid
from typing import Literal

import msgspec
from starlette.responses import Response

from roost_hub.agents.routes import owned_agent
from roost_hub.calls.formats import Numbered, bridge_format
from roost_hub.calls.model import NewCall, TaskOptions
from roost_hub.calls.streaming import last_event_id, start_and_stream
from roost_hub.calls.tasks import TaskStatus
from roost_hub.clock import iso, now_ms
from roost_hub.errors import Refusal
from roost_hub.nodes.messages import CallKey
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.event_stream import EventStream
from roost_hub.web.fields import HeaderSafeId, Text
from roost_hub.web.responses import PLATFORM_ERRORS, Json, Success
from roost_protocol.codes import ErrorCode
from roost_protocol.events import StartEvent
from roost_protocol.frames import Caller, Message
from roost_protocol.sse import encode_event

api = Api(PLATFORM_ERRORS)

_CALL = "/api/agents/{agent_id}/calls/{request_id:path}"


class CallRequest(msgspec.Struct):
    task_description: Text
    mode: Literal["stream", "async"] | None = None
    request_id: HeaderSafeId | None = None
    resumable: bool = False
    with_files: bool = False


@api.route("POST", "/api/agents/{agent_id}/call", Access.USER_OR_PLATFORM)
async def call(context: Context, body: CallRequest) -> Response:
    """Call an agent: streamed if the request accepts `text/event-stream`, otherwise async."""
    agent, who = await owned_agent(context), context.who
    request_id = body.request_id or str(uuid.uuid4())
    # Derived, so that a repeat of this request is the same message.
    session_key = str(uuid.uuid5(uuid.UUID(agent.id), f"{who.caller}:{request_id}"))
    accepts_stream = "text/event-stream" in context.request.headers.get("accept", "")
    streamed = body.mode == "stream" or (accepts_stream and body.mode is None)
    new_call = NewCall(
        agent_id=agent.id,
        caller=who.caller,
        message=Message(
            session_id=session_key,
            request_id=request_id,
            content=body.task_description,
            attachments=(),
            client_id=who.caller,
            with_files=body.with_files,
            caller=Caller(user_id=who.user_id or None),
        ),
        resumable=body.resumable or not streamed,
        task=None if streamed else TaskOptions(),
    )
    headers = {"X-Call-Id": request_id, "X-Request-Id": request_id, "X-Session-Key": session_key}
    if streamed:
        start = encode_event(StartEvent(request_id, session_key))
        form = bridge_format(body.resumable)
        return await start_and_stream(context, new_call, form, start, headers)
    await context.hub.engine.start(new_call)
    accepted = {
        "call_id": request_id,
        "request_id": request_id,
        "session_key": session_key,
        "status": "running",
        "created_at": iso(now_ms()),
    }
    return Json(accepted, 202, headers)


@api.route("GET", f"{_CALL}/events", Access.USER_OR_PLATFORM)
async def events(context: Context) -> Response:
    """Stream a call's events, from after `Last-Event-ID`."""
    engine, key, position = context.hub.engine, _key(context), last_event_id(context)
    record = await engine.find(key, context.who.caller)
    if record is None and position is None:
        raise _no_such_call()
    engine.check_readable(record, position or 0)
    return EventStream(engine, key, position or 0, Numbered())


@api.route("POST", f"{_CALL}/cancel", Access.USER_OR_PLATFORM)
async def cancel(context: Context) -> Success:
    """Cancel a call. One that has ended stays as it ended."""
    if not await context.hub.engine.find(_key(context), context.who.caller):
        raise _no_such_call()
    await context.hub.engine.cancel(_key(context))
    return Success()


@api.route("GET", "/api/agents/{agent_id}/task-status/{request_id:path}", Access.USER_OR_PLATFORM)
async def task_status(context: Context) -> TaskStatus:
    """The state of an async call, with its result once it has one."""
    record = await context.hub.engine.find(_key(context), context.who.caller)
    return await context.hub.tasks.status(_key(context), record)


def _key(context: Context) -> CallKey:
    return context.agent_id, context.path("request_id")


def _no_such_call() -> Refusal:
    return Refusal(ErrorCode.NOT_FOUND, "You have no such call, or it has expired")
