"""Routes for the files that a call made: their list, and a version 1 agent's attachments."""

import functools
from typing import Annotated

import msgspec
from msgspec import Meta

from roost_hub.calls.service import CallService
from roost_hub.core.errors import Refusal
from roost_hub.core.fields import Identifier, in_plain_words
from roost_hub.features.files.attachments import MAX_ATTACHMENT_BYTES, TOO_LARGE, Attachments
from roost_hub.features.files.stored import StoredFiles
from roost_hub.features.history.sessions import PartitionFilter, SessionFiles, SessionHistory
from roost_hub.web.access import Access, HttpCredentials
from roost_hub.web.api import Api, Context
from roost_hub.web.body import stream_body
from roost_hub.web.download import Download
from roost_hub.web.responses import PLATFORM_ERRORS
from roost_hub.web.stored_files import download_of
from roost_protocol.archive import BadArchive, safe_name
from roost_protocol.codes import ErrorCode
from roost_protocol.documents import JSON, InvalidDocument

api = Api(PLATFORM_ERRORS, "Files")

_AGENT = "/api/agents/{agent_id}"
_TOKEN_HEADER = "X-Upload-Token"


class FilesQuery(PartitionFilter):
    session_key: Identifier | None = None


class AttachQuery(msgspec.Struct):
    request_id: Identifier


class NewAttachment(msgspec.Struct):
    filename: Annotated[str, Meta(min_length=1)]
    content: bytes


class AttachmentUrl(msgspec.Struct):
    url: str


@api.route("GET", _AGENT + "/files", Access.USER_OR_PLATFORM, headers=("X-Caller-Agent-Id",))
async def list_files(
    context: Context, query: FilesQuery, history: SessionHistory, credentials: HttpCredentials
) -> SessionFiles:
    """The files that the caller's work had made by the end of a session, by default the newest."""
    who = await credentials.as_calling_agent(context.who, context.request.headers)
    partition = await history.partition_for(who, query)
    return await history.files(who, context.agent_id, query.session_key, partition)


@api.route(
    "POST",
    _AGENT + "/attachments",
    Access.OPEN,
    headers=(_TOKEN_HEADER,),
    raw_body="application/json",
)
async def attach(
    context: Context, query: AttachQuery, attachments: Attachments, calls: CallService
) -> AttachmentUrl:
    """A version 1 agent's `upload_url`. Takes `{filename, content}`, with the content in Base64."""
    agent_id, token = context.agent_id, context.request.headers.get(_TOKEN_HEADER, "").strip()
    call = await calls.open_call((agent_id, query.request_id), token)
    too_large = functools.partial(Refusal, ErrorCode.PAYLOAD_TOO_LARGE, TOO_LARGE)
    pieces = stream_body(
        context.request, context.settings, MAX_ATTACHMENT_BYTES * 7 // 5, too_large
    )
    try:
        new = JSON.decode(b"".join([piece async for piece in pieces]), NewAttachment)
        name = safe_name(new.filename)
    except (InvalidDocument, BadArchive) as error:
        raise Refusal(ErrorCode.VALIDATION_ERROR, in_plain_words(error)) from None
    record = await attachments.add(call.agent, call.use, name, new.content)
    return AttachmentUrl(f"{context.public_url}/api/agents/{agent_id}/attachments/{record.id}")


@api.route("GET", _AGENT + "/attachments/{attachment_id}", Access.USER_OR_PLATFORM)
async def fetch_attachment(
    context: Context, attachments: Attachments, files: StoredFiles
) -> Download:
    """A version 1 agent's file, for its caller or for the agent. The ETag is its SHA-256."""
    record = await attachments.get(context.who, context.agent_id, context.path("attachment_id"))
    return await download_of(files, record, typed=False)
