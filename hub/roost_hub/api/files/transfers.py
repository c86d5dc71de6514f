"""Routes that carry files through the hub, and list them."""

import functools
import hmac
from typing import Annotated

import msgspec
from msgspec import Meta

from roost_hub.api.files import signals as signal_routes
from roost_hub.calls.model import PLATFORM
from roost_hub.core.errors import Refusal
from roost_hub.core.fields import Identifier, for_people
from roost_hub.features.files import attachments
from roost_hub.features.files.pipes import End, Pipe
from roost_hub.features.files.upload_tokens import upload_token
from roost_hub.features.history.sessions import SessionFiles
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.body import declared_size, stream_body
from roost_hub.web.download import Download
from roost_hub.web.responses import PLATFORM_ERRORS, Success
from roost_protocol.archive import BadArchive, safe_name
from roost_protocol.codes import ErrorCode
from roost_protocol.documents import JSON, InvalidDocument
from roost_protocol.frames import RtcSignalRelay
from roost_protocol.ids import parse_uuid
from roost_protocol.transfers import AGENTS_END, CAPABILITY, HTTP_CALLER, TICKET_HEADER, Signal

api = Api(PLATFORM_ERRORS)

_AGENT = "/api/agents/{agent_id}"
_TRANSFER = _AGENT + "/transfers/{transfer_id}"
_TOKEN_HEADER = "X-Upload-Token"


class FilesQuery(msgspec.Struct):
    session_key: Identifier | None = None


class AttachQuery(msgspec.Struct):
    request_id: Identifier


class NewAttachment(msgspec.Struct):
    filename: Annotated[str, Meta(min_length=1)]
    content: bytes


class AttachmentUrl(msgspec.Struct):
    url: str


@api.route("GET", _AGENT + "/files", Access.USER_OR_PLATFORM)
async def list_files(context: Context, query: FilesQuery) -> SessionFiles:
    """The files that the caller's work had made by the end of a session, by default the newest."""
    hub, agent_id, caller = context.hub, context.agent_id, context.who.caller
    if key := query.session_key:
        return await hub.conversations.files(agent_id, caller, key)
    for newest in await hub.conversations.sessions(agent_id, caller, 0, 1):
        return await hub.conversations.files(agent_id, caller, newest.session_key)
    await hub.gate.reachable(context.who, agent_id)
    return SessionFiles(None, [])


@api.route("PUT", _TRANSFER, Access.USER_OR_PLATFORM, raw_body=Download.media_type)
async def upload(context: Context) -> Success:
    """Send the archive that `prepare-upload` announced. The agent's verdict comes as a signal."""
    size = _checked_size(context)
    await _fill(context, await _open(context, "reader"), size)
    return Success()


@api.route("GET", _TRANSFER, Access.USER_OR_PLATFORM)
async def download(context: Context) -> Download:
    """Fetch the archive that a call's `file_transfer_offer` describes."""
    return await _empty(await _open(context, "writer"))


@api.route("PUT", AGENTS_END, Access.OPEN, headers=(TICKET_HEADER,), raw_body=Download.media_type)
async def agent_sends(context: Context) -> Success:
    """An agent's end of a download, with the ticket from a `through-hub` signal."""
    pipe = await _join(context, "writer")
    try:
        size = _checked_size(context)
    except Refusal:
        await pipe.close()
        raise
    await _fill(context, pipe, size)
    return Success()


@api.route("GET", AGENTS_END, Access.OPEN, headers=(TICKET_HEADER,))
async def agent_receives(context: Context) -> Download:
    """An agent's end of an upload, with the ticket from a `through-hub` signal."""
    return await _empty(await _join(context, "reader"))


async def _open(context: Context, agents_end: End) -> Pipe:
    hub, agent_id, caller = context.hub, context.agent_id, context.who.caller
    transfer = context.path("transfer_id")
    await hub.signalling.check_reach(context.who, agent_id)
    if not await hub.signalling.owner_of(agent_id, transfer, caller):
        raise Refusal(ErrorCode.NOT_FOUND, "You have no such transfer")
    if (presence := await hub.presence.find(agent_id)) and CAPABILITY not in presence.capabilities:
        raise Refusal(ErrorCode.CONFLICT, "The agent moves files only over a direct path")
    pipe = await hub.pipes.open(caller, agents_end)
    try:
        order = RtcSignalRelay(transfer, HTTP_CALLER, Signal.THROUGH_HUB, pipe.ticket)
        await hub.signalling.to_agent(agent_id, caller, order)
    except Refusal:
        await pipe.close()
        raise
    return pipe


async def _join(context: Context, end: End) -> Pipe:
    return await context.hub.pipes.join(context.request.headers.get(TICKET_HEADER, ""), end)


def _too_large(context: Context) -> Refusal:
    limit = f"{context.hub.settings.max_transfer_bytes} bytes (ROOST_MAX_TRANSFER_BYTES)"
    return Refusal(ErrorCode.PAYLOAD_TOO_LARGE, f"A transfer through the hub may have {limit}")


def _checked_size(context: Context) -> int:
    if (size := declared_size(context.request)) is None:
        raise Refusal(ErrorCode.INVALID_REQUEST, "A transfer needs a Content-Length", status=411)
    if size > context.hub.settings.max_transfer_bytes:
        raise _too_large(context)
    return size


async def _fill(context: Context, pipe: Pipe, size: int) -> None:
    body = stream_body(context.request, context.hub.settings, size, lambda: _too_large(context))
    await pipe.write(size, body)


async def _empty(pipe: Pipe) -> Download:
    try:
        size = await pipe.size()
    except BaseException:
        await pipe.close()
        raise
    return Download(pipe.read(size), size, "files.zip", afterwards=pipe.close)


@api.route(
    "POST",
    _AGENT + "/attachments",
    Access.OPEN,
    headers=(_TOKEN_HEADER,),
    raw_body="application/json",
)
async def attach(context: Context, query: AttachQuery) -> AttachmentUrl:
    """A version 1 agent's `upload_url`. Takes `{filename, content}`, with the content in Base64."""
    hub, key = context.hub, (context.agent_id, query.request_id)
    token = context.request.headers.get(_TOKEN_HEADER, "").strip()
    if not hmac.compare_digest(token.encode(), upload_token(hub.settings, key).encode()):
        raise Refusal(ErrorCode.UNAUTHORIZED, f"{_TOKEN_HEADER} is not this call's")
    call, agent = await hub.engine.find(key, PLATFORM), await hub.agents.find(key[0])
    if not (call and agent) or call.ended:
        raise Refusal(ErrorCode.GONE, "The call has ended")
    too_large = functools.partial(Refusal, ErrorCode.PAYLOAD_TOO_LARGE, attachments.TOO_LARGE)
    pieces = stream_body(context.request, hub.settings, attachments.LARGEST * 7 // 5, too_large)
    try:
        new = JSON.decode(b"".join([piece async for piece in pieces]), NewAttachment)
        name = safe_name(new.filename)
    except (InvalidDocument, BadArchive) as error:
        raise Refusal(ErrorCode.VALIDATION_ERROR, for_people(error)) from None
    attachment_id = await hub.attachments.add(agent, key[1], call.caller, name, new.content)
    return AttachmentUrl(f"{context.public_url}/api/agents/{agent.id}/attachments/{attachment_id}")


@api.route("GET", _AGENT + "/attachments/{attachment_id}", Access.USER_OR_PLATFORM)
async def fetch_attachment(context: Context) -> Download:
    """A version 1 agent's file, for its caller or for the agent. The ETag is its SHA-256."""
    hub, who = context.hub, context.who
    found = await hub.attachments.find(
        context.agent_id, parse_uuid(context.path("attachment_id")) or ""
    )
    agent = await hub.agents.find(context.agent_id)
    if not (found and (who.caller == found.caller or (agent and who.manages(agent)))):
        raise Refusal(ErrorCode.NOT_FOUND, "You have no such attachment, or it has expired")
    spool, name = found.spool, found.name.rpartition("/")[2]
    return Download(hub.blobs.read(spool), spool.size, name, sha256=spool.sha256)


ENDPOINTS = [*api.endpoints, *signal_routes.api.endpoints, *signal_routes.relay_api.endpoints]
