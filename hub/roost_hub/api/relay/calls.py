"""Calls from the operator's platform: the Bridge relay API."""

import uuid
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from roost_hub.calls.model import PLATFORM, NewCall, TaskOptions
from roost_hub.calls.tasks import TaskStatus
from roost_hub.core.errors import Refusal
from roost_hub.core.fields import Identifier, Text, matching
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context, checked_agent_id
from roost_hub.web.event_stream import EventStream
from roost_hub.web.responses import RELAY_ERRORS, Success
from roost_hub.web.streaming import start_and_stream
from roost_protocol.codes import ErrorCode
from roost_protocol.frames import Attachment, Caller, Cancel, Message

api = Api(RELAY_ERRORS)

# Agents make a directory of this, so it must not be a path.
ClientId = Annotated[
    str, matching("(?![.-])[A-Za-z0-9_.@:+=|-]{0,128}", "up to 128 letters, digits and _.@:+=|-")
]


class RelayRequest(msgspec.Struct):
    agent_id: Text
    session_id: Identifier
    request_id: Identifier
    content: Text
    attachments: tuple[Attachment, ...] | None = None
    client_id: ClientId | None = None
    upload_url: str | None = None
    upload_token: str | None = None
    with_files: bool | None = None
    resumable: bool = False
    mode: Literal["stream", "sync", "async"] | None = None
    callback_url: Annotated[str, Meta(max_length=2048)] | None = None
    session_title: str | None = None
    user_message: str | None = None


class TaskAccepted(msgspec.Struct):
    request_id: str
    accepted: bool = True


class CancelRequest(msgspec.Struct):
    agent_id: Text
    session_id: Identifier
    request_id: Identifier | None = None


class Cancelled(Success, kw_only=True):
    session_id: str
    request_id: str


class TaskQuery(msgspec.Struct):
    agent_id: Text
    request_id: Identifier


@api.route("POST", "/api/relay", Access.PLATFORM, status=202, headers=("Last-Event-ID",))
async def relay(context: Context, body: RelayRequest) -> EventStream | TaskAccepted:
    """Send an agent a message, and stream its reply or accept it as an async task."""
    message = Message(
        session_id=body.session_id,
        request_id=body.request_id,
        content=body.content,
        attachments=body.attachments or (),
        # Without one, stock agents work in the owner's project itself.
        client_id=body.client_id or PLATFORM,
        upload_url=body.upload_url,
        upload_token=body.upload_token,
        with_files=bool(body.with_files),
        caller=Caller(),
    )
    call = NewCall(
        agent_id=checked_agent_id(body.agent_id),
        caller=PLATFORM,
        message=message,
        resumable=body.resumable or body.mode == "async",
        task=await _task_options(context, body),
    )
    if call.task is None:
        return await start_and_stream(context, call, context.hub.engine.start)
    await context.hub.engine.start(call)
    return TaskAccepted(body.request_id)


async def _task_options(context: Context, body: RelayRequest) -> TaskOptions | None:
    if body.mode != "async":
        return None
    if body.callback_url:
        try:
            await context.hub.outbound.sender.check(body.callback_url)
        except ValueError as error:
            raise Refusal(ErrorCode.INVALID_MESSAGE, f"callback_url: {error}") from None
    return TaskOptions(body.callback_url or None, body.session_title, body.user_message)


@api.route("POST", "/api/cancel", Access.PLATFORM)
async def cancel(context: Context, body: CancelRequest) -> Cancelled:
    """Cancel a call, or without `request_id` every open call of a session."""
    frame = Cancel(body.session_id, body.request_id or str(uuid.uuid4()))
    await context.hub.engine.cancel_in_session(
        checked_agent_id(body.agent_id), frame, all_calls=body.request_id is None
    )
    return Cancelled(session_id=frame.session_id, request_id=frame.request_id)


@api.route("GET", "/api/task-status", Access.PLATFORM)
async def task_status(context: Context, query: TaskQuery) -> TaskStatus:
    """The state of an async task, with its result once it has one."""
    key = checked_agent_id(query.agent_id), query.request_id
    return await context.hub.tasks.status(key, await context.hub.engine.find(key, PLATFORM))
