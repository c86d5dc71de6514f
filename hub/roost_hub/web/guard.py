"""Middleware that refuses requests with a foreign Host or Origin header."""

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from roost_hub.core.errors import Refusal
from roost_hub.core.hosts import HostGuard
from roost_hub.web.responses import RELAY_ERRORS


class GuardMiddleware:
    def __init__(self, app: ASGIApp, guard: HostGuard) -> None:
        self._app = app
        self._guard = guard

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if scope["type"] != "lifespan":
            headers = Headers(scope=scope)
            try:
                self._guard.check(headers.get("host"), headers.get("origin"))
            except Refusal as refusal:
                app = RELAY_ERRORS.response(refusal)
        await app(scope, receive, send)
