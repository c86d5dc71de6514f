"""Request bodies, refused as soon as they are known to be too large or too slow."""

import asyncio

from starlette.requests import ClientDisconnect, Request

from roost_hub.errors import Refusal
from roost_hub.settings import Settings
from roost_protocol.codes import ErrorCode


async def read_body(request: Request, settings: Settings) -> bytes:
    limit, declared = settings.max_body_bytes, request.headers.get("content-length", "")
    if declared.isdecimal() and int(declared) > limit:
        raise _too_large(limit)
    body = bytearray()
    try:
        async with asyncio.timeout(settings.request_timeout) as deadline:
            async for piece in request.stream():
                if len(body) + len(piece) > limit:
                    raise _too_large(limit)
                body += piece
                deadline.reschedule(asyncio.get_running_loop().time() + settings.request_timeout)
    except (TimeoutError, ClientDisconnect):
        message = f"The body stopped for {settings.request_timeout:g} s (ROOST_REQUEST_TIMEOUT)"
        raise Refusal(ErrorCode.REQUEST_TIMEOUT, message) from None
    return bytes(body)


def _too_large(limit: int) -> Refusal:
    message = f"The body is larger than {limit} bytes (ROOST_MAX_BODY_BYTES)"
    return Refusal(ErrorCode.PAYLOAD_TOO_LARGE, message)
