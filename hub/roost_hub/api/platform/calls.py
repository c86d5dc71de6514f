"""Calls and chat from users, and the routes that every caller resumes and cancels by."""

from typing import Literal

import msgspec

from roost_hub.calls.chat_format import chat_opening
from roost_hub.calls.model import TaskOptions, Vocabulary
from roost_hub.calls.service import CallService, Started
from roost_hub.calls.spec import CallSpec
from roost_hub.calls.states import State
from roost_hub.calls.tasks import Tasks
from roost_hub.core.clock import iso, now_ms
from roost_hub.core.fields import EndUser, HeaderSafeId, Identifier, QueueFor, Text
from roost_hub.web.access import Access, HttpCredentials
from roost_hub.web.api import Api, Context
from roost_hub.web.calls import (
    EventsQuery,
    call_key_in,
    conversation_in,
    resume_stream,
    start_and_stream,
)
from roost_hub.web.event_stream import EventStream, NoMoreEvents
from roost_hub.web.responses import PLATFORM_ERRORS, Success
from roost_protocol.calls import CallStatus
from roost_protocol.events import StartEvent
from roost_protocol.sse import encode_event

api = Api(PLATFORM_ERRORS, "Calls")

_AGENT = "/api/agents/{agent_id}"
_CALL = _AGENT + "/calls/{request_id:path}"
_HEADERS = ("X-Session-Key", "X-Caller-Agent-Id", "Last-Event-ID")


class _CallOptions(msgspec.Struct, kw_only=True):
    mode: Literal["stream", "async"] | None = None
    request_id: HeaderSafeId | None = None
    resumable: bool = False
    with_files: bool = False
    parent_request_id: Identifier | None = None
    end_user: EndUser | None = None
    interactive: bool = False
    queue_for: QueueFor | None = None


class CallRequest(_CallOptions, kw_only=True):
    task_description: Text


class ChatRequest(_CallOptions, kw_only=True):
    message: Text


class Accepted(msgspec.Struct, kw_only=True):
    call_id: str
    request_id: str
    session_key: str
    status: str = "running"
    state: State
    created_at: str
    poll_url: str


@api.route("POST", _AGENT + "/call", Access.USER_OR_PLATFORM, status=202, headers=_HEADERS)
async def call(
    context: Context, body: CallRequest, calls: CallService, credentials: HttpCredentials
) -> EventStream | Accepted:
    """Call an agent: streamed if the request accepts `text/event-stream`, otherwise async."""
    accepts_stream = "text/event-stream" in context.request.headers.get("accept", "")
    streamed = body.mode == "stream" or (body.mode is None and accepts_stream)
    spec = _spec(context, body, body.task_description, "call", streamed=streamed)
    return await _start(context, calls, credentials, spec)


@api.route("POST", _AGENT + "/chat", Access.USER_OR_PLATFORM, status=202, headers=_HEADERS)
async def chat(
    context: Context, body: ChatRequest, calls: CallService, credentials: HttpCredentials
) -> EventStream | Accepted:
    """Call an agent, with the reply in the chat vocabulary: streamed unless `mode` is `async`."""
    spec = _spec(context, body, body.message, "chat", streamed=body.mode != "async")
    return await _start(context, calls, credentials, spec)


@api.route("GET", _CALL + "/events", Access.USER_OR_PLATFORM, headers=("Last-Event-ID",))
async def events(
    context: Context, query: EventsQuery, calls: CallService
) -> EventStream | NoMoreEvents:
    """Stream a call's events from after `Last-Event-ID`, by default in its own vocabulary."""
    return await resume_stream(context, calls, query.vocabulary)


@api.route("POST", _CALL + "/cancel", Access.USER_OR_PLATFORM)
async def cancel(context: Context, calls: CallService) -> Success:
    """Cancel a call. One that has ended stays as it ended."""
    await calls.cancel(context.who, call_key_in(context))
    return Success()


@api.route("GET", _AGENT + "/task-status/{request_id:path}", Access.USER_OR_PLATFORM)
async def task_status(context: Context, calls: CallService, tasks: Tasks) -> CallStatus:
    """The state of an async call, with its result once it has one."""
    key = call_key_in(context)
    return await tasks.status(key, await calls.find(context.who, key))


def _spec(
    context: Context, options: _CallOptions, content: str, vocabulary: Vocabulary, *, streamed: bool
) -> CallSpec:
    return CallSpec(
        agent_id=context.agent_id,
        content=content,
        session=conversation_in(context),
        request_id=options.request_id,
        parent_id=options.parent_request_id,
        end_user=options.end_user,
        with_files=options.with_files,
        resumable=options.resumable,
        interactive=options.interactive,
        queue_for=options.queue_for or 0,
        task=None if streamed else TaskOptions(),
        vocabulary=vocabulary,
    )


async def _start(
    context: Context, calls: CallService, credentials: HttpCredentials, spec: CallSpec
) -> EventStream | Accepted:
    def opening(started: Started) -> bytes:
        if spec.vocabulary == "chat":
            return chat_opening(started.request_id)
        return encode_event(StartEvent(started.request_id, started.session_id))

    who, stream = await credentials.as_calling_agent(context.who, context.request.headers), None
    if spec.task is None:
        started, stream = await start_and_stream(context, calls, who, spec, opening)
    else:
        started = await calls.start(who, spec)
    call_id, session_key = started.request_id, started.session_id
    ids = {"X-Call-Id": call_id, "X-Request-Id": call_id, "X-Session-Key": session_key}
    context.response_headers.update(ids)
    return stream or Accepted(
        call_id=call_id,
        request_id=call_id,
        session_key=session_key,
        state=started.state,
        created_at=iso(now_ms()),
        poll_url=f"/api/agents/{spec.agent_id}/task-status/{call_id}",
    )
