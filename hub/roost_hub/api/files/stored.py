"""Routes for stored files."""

import functools
from typing import Annotated
from urllib.parse import urlsplit

import msgspec
from msgspec import Meta
from starlette.responses import RedirectResponse

from roost_hub.agents.records import checked_agent_id
from roost_hub.calls.call_tokens import call_token
from roost_hub.calls.service import CallService
from roost_hub.core.clock import iso
from roost_hub.core.errors import NotAuthenticated, Refusal
from roost_hub.core.fields import Identifier, Page
from roost_hub.features.files.names import (
    FILES_PATH,
    account_of,
    checked_name,
    checked_type,
    path_of,
)
from roost_hub.features.files.records import FileRecord
from roost_hub.features.files.stored import StoredFiles
from roost_hub.features.files.uploads import NewFile
from roost_hub.web.access import Access, HttpCredentials
from roost_hub.web.api import Api, Context
from roost_hub.web.body import declared_size, stream_body
from roost_hub.web.download import Download
from roost_hub.web.responses import PLATFORM_ERRORS, Success
from roost_hub.web.stored_files import download_of, file_id_in
from roost_protocol.calls import CALL_TOKEN_HEADER, StoredFile
from roost_protocol.codes import ErrorCode

api = Api(PLATFORM_ERRORS, "Files")

_FILE = path_of("{file_id}")
_NEEDS_KEY = "This route needs the header Authorization: Bearer <token>"


class UploadQuery(msgspec.Struct):
    name: Annotated[str, Meta(max_length=4096)]
    agent_id: str | None = None
    request_id: Identifier | None = None


class InputQuery(msgspec.Struct):
    agent_id: str
    request_id: Identifier
    token: str


class ListedFile(StoredFile, frozen=True):
    created_at: str


class FilePage(msgspec.Struct):
    files: list[ListedFile]
    total: int
    next_offset: int | None


class ToConsole(RedirectResponse):
    status_code = 303


@api.route("PUT", FILES_PATH, Access.OPTIONAL, 201, (CALL_TOKEN_HEADER,), Download.media_type)
@api.route("POST", FILES_PATH, Access.OPTIONAL, 201, (CALL_TOKEN_HEADER,), Download.media_type)
async def upload_file(
    context: Context, query: UploadQuery, files: StoredFiles, calls: CallService
) -> StoredFile:
    """Store the body as a file. PUT is the same as POST, for `curl -T`.

    It needs a key; or from an agent, a call's token with that call's `agent_id` and `request_id`.
    """
    token = context.request.headers.get(CALL_TOKEN_HEADER)
    if token is None and query.agent_id is None and query.request_id is None:
        if context.who.caller_id is None:
            raise NotAuthenticated(f"{_NEEDS_KEY}, or {CALL_TOKEN_HEADER}")
        record = await files.add(context.who, _new_file(context, query))
    elif token is None:
        raise NotAuthenticated(f"An upload for a call needs the header {CALL_TOKEN_HEADER}")
    elif query.agent_id and query.request_id:
        key = checked_agent_id(query.agent_id), query.request_id
        call = await calls.open_call(key, token.strip())
        record = await files.add_for_call(call.use, _new_file(context, query))
    else:
        message = f"With {CALL_TOKEN_HEADER}, the query needs `agent_id` and `request_id`"
        raise Refusal(ErrorCode.VALIDATION_ERROR, message)
    context.response_headers["Location"] = context.public_url + path_of(record.id)
    return StoredFile(*_described(record))


@api.route("GET", FILES_PATH, Access.USER_OR_PLATFORM)
async def list_stored_files(context: Context, query: Page, files: StoredFiles) -> FilePage:
    """Your files, newest first: those that you uploaded, and those that agents returned to you."""
    records, total = await files.page(context.who, query.offset, query.limit)
    end = query.offset + len(records)
    listed = [ListedFile(*_described(each), iso(each.created_at)) for each in records]
    return FilePage(listed, total, end if end < total else None)


@api.route("GET", _FILE, Access.OPTIONAL, headers=("X-Caller-Agent-Id",))
async def fetch_file(
    context: Context, files: StoredFiles, credentials: HttpCredentials
) -> Download | ToConsole:
    """A file's content. The ETag is its SHA-256.

    A browser that follows the link has no key, and is sent to the console, which knows its cookie.
    """
    file_id, headers = file_id_in(context), context.request.headers
    if context.who.caller_id is None:
        if "text/html" in headers.get("accept", "") and account_of(file_id):
            root = urlsplit(context.settings.public_url).path
            return ToConsole(f"{root}/files/{file_id}", ToConsole.status_code)
        raise NotAuthenticated(_NEEDS_KEY)
    who = await credentials.as_calling_agent(context.who, headers)
    return await download_of(files, await files.get(who, file_id))


@api.route("DELETE", _FILE, Access.USER_OR_PLATFORM)
async def delete_file(context: Context, files: StoredFiles) -> Success:
    """Delete one of your files, even if calls use it."""
    await files.delete(context.who, file_id_in(context))
    return Success()


@api.route("GET", _FILE + "/input", Access.OPEN)
async def fetch_input(
    context: Context, query: InputQuery, files: StoredFiles, calls: CallService
) -> Download:
    """The `url` of an attachment in an agent's `message`. It works while the call is open."""
    key, file_id = (checked_agent_id(query.agent_id), query.request_id), file_id_in(context)
    files.check_input_token(key, file_id, query.token)
    call = await calls.open_call(key, call_token(context.settings, key))
    return await download_of(files, await files.input_of(call.use, file_id))


def _new_file(context: Context, query: UploadQuery) -> NewFile:
    request, limit = context.request, context.settings.max_file_bytes
    message = f"A file may have {limit} bytes (ROOST_MAX_FILE_BYTES)"
    too_large = functools.partial(Refusal, ErrorCode.PAYLOAD_TOO_LARGE, message)
    if (size := declared_size(request)) and size > limit:
        raise too_large()
    if request.headers.get("content-encoding", "identity").strip().lower() != "identity":
        raise Refusal(
            ErrorCode.VALIDATION_ERROR, "Send the file as it is, without Content-Encoding"
        )
    name = checked_name(query.name)
    media_type = checked_type(request.headers.get("content-type", ""), name)
    return NewFile(name, media_type, stream_body(request, context.settings, limit, too_large), size)


def _described(record: FileRecord) -> tuple[str, str, str, int, str]:
    return record.id, record.name, record.type, record.blob.size, record.blob.sha256
