"""Routes that carry files through the hub."""

from roost_hub.core.errors import Refusal
from roost_hub.features.files.pipes import End, Pipe, Pipes
from roost_hub.features.files.transfers import Transfers
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.body import declared_size, stream_body
from roost_hub.web.download import Download
from roost_hub.web.responses import PLATFORM_ERRORS, Success
from roost_protocol.codes import ErrorCode
from roost_protocol.transfers import AGENT_TRANSFER_PATH, TICKET_HEADER

api = Api(PLATFORM_ERRORS, "Files")

_TRANSFER = "/api/agents/{agent_id}/transfers/{transfer_id}"


@api.route("PUT", _TRANSFER, Access.USER_OR_PLATFORM, raw_body=Download.media_type)
async def upload(context: Context, transfers: Transfers) -> Success:
    """Send the archive that `prepare-upload` announced. The agent's verdict comes as a signal."""
    size = _checked_size(context)
    await _write_body(context, await _open(context, transfers, "reader"), size)
    return Success()


@api.route("GET", _TRANSFER, Access.USER_OR_PLATFORM)
async def download(context: Context, transfers: Transfers) -> Download:
    """Fetch the archive that a call's `file_transfer_offer` describes."""
    return await _read_as_download(await _open(context, transfers, "writer"))


@api.route(
    "PUT", AGENT_TRANSFER_PATH, Access.OPEN, headers=(TICKET_HEADER,), raw_body=Download.media_type
)
async def agent_sends(context: Context, pipes: Pipes) -> Success:
    """An agent's end of a download, with the ticket from a `through-hub` signal."""
    pipe = await _join(context, pipes, "writer")
    try:
        size = _checked_size(context)
    except Refusal:
        await pipe.close()
        raise
    await _write_body(context, pipe, size)
    return Success()


@api.route("GET", AGENT_TRANSFER_PATH, Access.OPEN, headers=(TICKET_HEADER,))
async def agent_receives(context: Context, pipes: Pipes) -> Download:
    """An agent's end of an upload, with the ticket from a `through-hub` signal."""
    return await _read_as_download(await _join(context, pipes, "reader"))


async def _open(context: Context, transfers: Transfers, agent_end: End) -> Pipe:
    return await transfers.open(
        context.who, context.agent_id, context.path("transfer_id"), agent_end
    )


async def _join(context: Context, pipes: Pipes, end: End) -> Pipe:
    return await pipes.join(context.request.headers.get(TICKET_HEADER, ""), end)


def _too_large(context: Context) -> Refusal:
    limit = f"{context.settings.max_transfer_bytes} bytes (ROOST_MAX_TRANSFER_BYTES)"
    return Refusal(ErrorCode.PAYLOAD_TOO_LARGE, f"A transfer through the hub may have {limit}")


def _checked_size(context: Context) -> int:
    if (size := declared_size(context.request)) is None:
        raise Refusal(ErrorCode.INVALID_REQUEST, "A transfer needs a Content-Length", status=411)
    if size > context.settings.max_transfer_bytes:
        raise _too_large(context)
    return size


async def _write_body(context: Context, pipe: Pipe, size: int) -> None:
    body = stream_body(context.request, context.settings, size, lambda: _too_large(context))
    await pipe.write(size, body)


async def _read_as_download(pipe: Pipe) -> Download:
    try:
        size = await pipe.size()
    except BaseException:
        await pipe.close()
        raise
    return Download(pipe.read(size), size, "files.zip", afterwards=pipe.close)
