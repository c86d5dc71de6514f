"""A response that streams a user's file, no faster than the client reads it."""

import asyncio
import contextlib
import re
from collections.abc import AsyncIterator, Awaitable, Callable
from urllib.parse import quote

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from roost_hub.core.errors import Refusal
from roost_hub.core.node_state import NodeState
from roost_hub.core.settings import Settings
from roost_hub.web.services import services_of

# No browser runs these as a page, a script or a style sheet.
_PASSIVE_TYPES = re.compile(
    r"(image/(png|jpeg|gif|webp|avif)|(audio|video)/[\w.-]+|text/(plain|csv|markdown)"
    r"|application/(json|pdf|zip))(;\s*charset=[\w-]+)?",
    re.ASCII,
)


class Download(Response):
    """If reading the content fails, the connection closes before Content-Length is reached."""

    media_type = "application/octet-stream"

    def __init__(
        self,
        content: AsyncIterator[bytes],
        size: int,
        name: str,
        *,
        sha256: str | None = None,
        declared_type: str = "",
        afterwards: Callable[[], Awaitable[None]] | None = None,
    ) -> None:
        self.status_code = 200
        is_passive = _PASSIVE_TYPES.fullmatch(declared_type)
        self.init_headers(
            {
                "Content-Length": str(size),
                "Content-Type": declared_type if is_passive else self.media_type,
                # A browser must not render the file as one of the hub's pages.
                "Content-Disposition": f"attachment; filename*=UTF-8''{quote(name, safe='')}",
                "X-Content-Type-Options": "nosniff",
                "Content-Security-Policy": "default-src 'none'; sandbox",
                "Cross-Origin-Resource-Policy": "same-origin",
                "Cache-Control": "private, no-store",
                "X-Accel-Buffering": "no",
                **({"ETag": f'"{sha256}"'} if sha256 else {}),
            }
        )
        self._content = content
        self._afterwards = afterwards

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        node, settings = services_of(scope)[NodeState], services_of(scope)[Settings]
        node.requests_in_progress += 1
        hung_up = asyncio.create_task(until_hangup(receive))
        try:
            with contextlib.suppress(Refusal, TimeoutError):
                start = {"type": "http.response.start", "status": 200, "headers": self.raw_headers}
                await send(start)
                while scope["method"] != "HEAD" and not hung_up.done():
                    if (piece := await anext(self._content, None)) is None:
                        break
                    async with asyncio.timeout(settings.reader_stall):
                        await send({"type": "http.response.body", "body": piece, "more_body": True})
                await send({"type": "http.response.body"})
        finally:
            node.requests_in_progress -= 1
            hung_up.cancel()
            if self._afterwards:
                await self._afterwards()


async def until_hangup(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass
