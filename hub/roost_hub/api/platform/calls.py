"""Calls and chat from users, and the routes that every caller resumes and cancels by."""

import secrets
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from roost_hub.calls.chat_format import chat_opening
from roost_hub.calls.model import TaskOptions, Vocabulary
from roost_hub.calls.service import CallService, Started
from roost_hub.calls.spec import CallSpec
from roost_hub.calls.states import State
from roost_hub.calls.tasks import Tasks
from roost_hub.core.clock import iso, now_ms
from roost_hub.core.errors import Refusal
from roost_hub.core.fields import EndUser, HeaderSafeId, Identifier, QueueFor, Text
from roost_hub.core.long_texts import LongTexts
from roost_hub.store.outbound.sender import Sender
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
from roost_hub.web.long_json import LongJson, json_with
from roost_hub.web.responses import PLATFORM_ERRORS, Success
from roost_protocol.calls import MAX_ATTACHMENTS, CallStatus
from roost_protocol.codes import ErrorCode
from roost_protocol.events import StartEvent
from roost_protocol.frames import MAX_DATA_BYTES, Label
from roost_protocol.sse import encode_event

api = Api(PLATFORM_ERRORS, "Calls")

_AGENT = "/api/agents/{agent_id}"
_CALL = _AGENT + "/calls/{request_id:path}"
_HEADERS = ("X-Session-Key", "X-Caller-Agent-Id", "Last-Event-ID")


class FileReference(msgspec.Struct):
    file_id: Label


class _CallOptions(msgspec.Struct, kw_only=True):
    mode: Literal["stream", "async"] | None = None
    request_id: HeaderSafeId | None = None
    resumable: bool = False
    with_files: bool = False
    parent_request_id: Identifier | None = None
    end_user: EndUser | None = None
    interactive: bool = False
    queue_for: QueueFor | None = None
    data: Any = None
    attachments: Annotated[tuple[FileReference, ...], Meta(max_length=MAX_ATTACHMENTS)] | None = (
        None
    )
    callback_url: Annotated[str, Meta(max_length=2048)] | None = None
    callback_secret: Annotated[str, Meta(min_length=16, max_length=256)] | None = None

    def __post_init__(self) -> None:
        if self.data is None:
            return
        if len(msgspec.json.encode(self.data)) > MAX_DATA_BYTES:
            raise ValueError(f"`data` is larger than {MAX_DATA_BYTES} bytes; attach it as a file")
        try:
            msgspec.msgpack.encode(self.data)  # As some agents get it.
        except OverflowError:
            raise ValueError("`data` has an integer that does not fit in 64 bits") from None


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
    callback_secret: str | msgspec.UnsetType = msgspec.UNSET
    """The key that the callback is signed with, if the call has a `callback_url`."""


@api.route("POST", _AGENT + "/call", Access.USER_OR_PLATFORM, status=202, headers=_HEADERS)
async def call(
    context: Context,
    body: CallRequest,
    calls: CallService,
    credentials: HttpCredentials,
    sender: Sender,
) -> EventStream | Accepted:
    """Call an agent: streamed if the request accepts `text/event-stream`, otherwise async."""
    accepts_stream = "text/event-stream" in context.request.headers.get("accept", "")
    streamed = body.mode == "stream" or (body.mode is None and accepts_stream)
    task = await _task_options(body, sender, streamed=streamed)
    spec = _spec(context, body, body.task_description, "call", task)
    return await _start(context, calls, credentials, spec)


@api.route("POST", _AGENT + "/chat", Access.USER_OR_PLATFORM, status=202, headers=_HEADERS)
async def chat(
    context: Context,
    body: ChatRequest,
    calls: CallService,
    credentials: HttpCredentials,
    sender: Sender,
) -> EventStream | Accepted:
    """Call an agent, with the reply in the chat vocabulary: streamed unless `mode` is `async`."""
    task = await _task_options(body, sender, streamed=body.mode != "async")
    spec = _spec(context, body, body.message, "chat", task)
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
async def task_status(context: Context, calls: CallService, tasks: Tasks) -> CallStatus | LongJson:
    """The state of an async call, with its result once it has one."""
    record, texts = await calls.find(context.who, call_key_in(context)), LongTexts()
    return json_with(texts, await tasks.status(record, texts))


async def _task_options(
    options: _CallOptions, sender: Sender, *, streamed: bool
) -> TaskOptions | None:
    if not options.callback_url:
        return None if streamed else TaskOptions()
    try:
        if streamed:
            raise ValueError("only a call with `mode: async` can have one")
        await sender.check(options.callback_url, for_operator=False)
    except ValueError as error:
        raise Refusal(ErrorCode.VALIDATION_ERROR, f"`callback_url`: {error}") from None
    secret = options.callback_secret or secrets.token_hex(24)
    return TaskOptions(options.callback_url, callback_secret=secret)


def _spec(
    context: Context,
    options: _CallOptions,
    content: str,
    vocabulary: Vocabulary,
    task: TaskOptions | None,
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
        data=options.data,
        file_ids=tuple(each.file_id for each in options.attachments or ()),
        task=task,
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
    task = spec.task
    if task and task.callback_url and not started.is_new:  # The first request's secret stands.
        task = record.task if (record := await calls.find(who, started.key)) else None
    return stream or Accepted(
        call_id=call_id,
        request_id=call_id,
        session_key=session_key,
        state=started.state,
        created_at=iso(now_ms()),
        poll_url=f"/api/agents/{spec.agent_id}/task-status/{call_id}",
        callback_secret=(task and task.callback_secret) or msgspec.UNSET,
    )
