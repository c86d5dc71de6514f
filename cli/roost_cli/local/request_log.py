"""Logs when each request arrives and how it ends, but never its content."""

import inspect
import logging
import time
from collections.abc import AsyncIterator

from roost import CallFailed, Request
from roost.request import Handler
from roost.results import Piece

logger = logging.getLogger(__name__)


def logged(handler: Handler) -> Handler:
    async def handle(request: Request) -> AsyncIterator[Piece]:
        # Quote the id, because a caller chooses it and could otherwise forge log lines.
        label, began = f"Request {request.request_id[:40]!r}", time.monotonic()
        logger.info("%s arrived", label)
        pieces, outcome = handler(request), "was cancelled"
        try:
            async for piece in pieces:
                yield piece
            outcome = "was answered"
        except Exception as error:
            why = f"{error.code}: {error}" if isinstance(error, CallFailed) else repr(error)
            outcome = f"failed ({' '.join(why[:300].split())})"
            raise
        finally:
            if inspect.isasyncgen(pieces):
                await pieces.aclose()
            logger.info("%s %s after %.1f s", label, outcome, time.monotonic() - began)

    return handle
