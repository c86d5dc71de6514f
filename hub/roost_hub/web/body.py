"""Request bodies, refused as soon as they are known to be too large or too slow."""

import asyncio
import functools
from collections.abc import AsyncIterator, Callable

from starlette.requests import ClientDisconnect, Request

from roost_hub.core.errors import Refusal
from roost_hub.core.pacing import Pacer
from roost_hub.core.settings import Settings
from roost_hub.web.services import services_of
from roost_protocol.codes import ErrorCode


async def read_body(request: Request, settings: Settings) -> bytes:
    message = f"The body is larger than {settings.max_body_bytes} bytes (ROOST_MAX_BODY_BYTES)"
    too_large = functools.partial(Refusal, ErrorCode.PAYLOAD_TOO_LARGE, message)
    pieces = stream_body(request, settings, settings.max_body_bytes, too_large)
    received = [piece async for piece in pieces]
    async with services_of(request.scope)[Pacer].step(sum(map(len, received))):
        return b"".join(received)


def declared_size(request: Request) -> int | None:
    declared = request.headers.get("content-length", "")
    return int(declared) if declared.isdecimal() else None


async def stream_body(
    request: Request, settings: Settings, limit: int, too_large: Callable[[], Refusal]
) -> AsyncIterator[bytes]:
    """Yield the body in pieces, reading no faster than the consumer takes them.

    `too_large` is a function because an exception made in advance would form a reference cycle with
    its traceback, and keep the last piece in memory.
    """
    if (declared_size(request) or 0) > limit:
        raise too_large()
    pieces, size = request.stream(), 0
    while True:
        try:
            async with asyncio.timeout(settings.request_timeout):
                piece = await anext(pieces, None)
        except (TimeoutError, ClientDisconnect):
            message = f"The body stopped for {settings.request_timeout:g} s (ROOST_REQUEST_TIMEOUT)"
            raise Refusal(ErrorCode.REQUEST_TIMEOUT, message) from None
        if piece is None:
            return
        if (size := size + len(piece)) > limit:
            raise too_large()
        yield piece
