"""Calls from the operator's platform: the Bridge relay API."""

import uuid
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from roost_hub.agents.records import checked_agent_id
from roost_hub.calls.model import TaskOptions
from roost_hub.calls.service import CallService
from roost_hub.calls.spec import CallSpec, RelayedSession
from roost_hub.calls.tasks import Tasks
from roost_hub.core.errors import Refusal
from roost_hub.core.fields import ClientId, Identifier, QueueFor, Text
from roost_hub.core.long_texts import LongTexts
from roost_hub.store.outbound.sender import Sender
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.calls import start_and_stream
from roost_hub.web.event_stream import EventStream
from roost_hub.web.long_json import LongJson, json_with
from roost_hub.web.responses import RELAY_ERRORS, Success
from roost_protocol.calls import CallStatus
from roost_protocol.codes import ErrorCode
from roost_protocol.frames import Attachment, Cancel

api = Api(RELAY_ERRORS, "Calls")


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
    interactive: bool = False
    queue_for: QueueFor | None = None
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
async def relay(
    context: Context, body: RelayRequest, calls: CallService, sender: Sender
) -> EventStream | TaskAccepted:
    """Send an agent a message, and stream its reply or accept it as an async task."""
    spec = CallSpec(
        agent_id=checked_agent_id(body.agent_id),
        request_id=body.request_id,
        content=body.content,
        session=RelayedSession(body.session_id, body.client_id, body.upload_url, body.upload_token),
        attachments=body.attachments or (),
        with_files=bool(body.with_files),
        resumable=body.resumable,
        interactive=body.interactive,
        queue_for=body.queue_for or 0,
        task=await _task_options(body, sender) if body.mode == "async" else None,
    )
    if spec.task is None:
        return (await start_and_stream(context, calls, context.who, spec))[1]
    await calls.start(context.who, spec)
    return TaskAccepted(body.request_id)


async def _task_options(body: RelayRequest, sender: Sender) -> TaskOptions:
    if body.callback_url:
        try:
            await sender.check(body.callback_url)
        except ValueError as error:
            raise Refusal(ErrorCode.INVALID_MESSAGE, f"callback_url: {error}") from None
    return TaskOptions(body.callback_url or None, body.session_title, body.user_message)


@api.route("POST", "/api/cancel", Access.PLATFORM)
async def cancel(context: Context, body: CancelRequest, calls: CallService) -> Cancelled:
    """Cancel a call, or without `request_id` every open call of a session."""
    frame = Cancel(body.session_id, body.request_id or str(uuid.uuid4()))
    await calls.cancel_relayed(
        context.who, checked_agent_id(body.agent_id), frame, all_calls=body.request_id is None
    )
    return Cancelled(session_id=frame.session_id, request_id=frame.request_id)


@api.route("GET", "/api/task-status", Access.PLATFORM)
async def task_status(
    context: Context, query: TaskQuery, calls: CallService, tasks: Tasks
) -> CallStatus | LongJson:
    """The state of an async task, with its result once it has one."""
    key = checked_agent_id(query.agent_id), query.request_id
    texts = LongTexts()
    return json_with(texts, await tasks.status(await calls.find(context.who, key), texts))
