"""Gives each HTTP request an id, and logs a line when the request ends."""

import os
import time
from contextvars import ContextVar
from http import HTTPMethod

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from roost_hub.core import logs, metrics
from roost_hub.core.settings import Settings

HEADER = "X-Roost-Request-Id"
"""X-Request-Id is already in use: it names a call, which may span many requests."""

_RAW_HEADER = HEADER.lower().encode()
_METHODS = frozenset(HTTPMethod.__members__)
_POLLED = ("/health", "/ready", "/metrics", "/v1/healthz", "/presence")

_refusal: ContextVar[str | None] = ContextVar("refusal", default=None)


def note_refusal(code: str) -> None:
    """Count a refusal, and add its code to the current request's log line."""
    metrics.refusals.add(code)
    _refusal.set(code)


class RequestLogMiddleware:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._log = logs.Log(settings)
        self._wanted = settings.log_requests == "on" and settings.log_level in ("debug", "info")
        self._unwanted_routes = () if settings.log_level == "debug" else _POLLED

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        request_id, began, status = os.urandom(8).hex(), time.monotonic(), 500

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                header = _RAW_HEADER, request_id.encode()
                message["headers"] = [*message.get("headers", ()), header]
            await send(message)

        # These are not reset, so that the server's own exception log has the id too. Each request
        # runs in its own task.
        logs.request_id.set(request_id)
        _refusal.set(None)
        try:
            await self._app(scope, receive, send_with_id)
        finally:
            if self._wanted:
                self._write(scope, request_id, status, time.monotonic() - began)

    def _write(self, scope: Scope, request_id: str, status: int, seconds: float) -> None:
        # Log the route, never the path or the query, which can hold tickets and sign-in links.
        route = getattr(scope.get("route"), "path", None)
        if status < 400 and route in self._unwanted_routes:
            return
        fields: dict[str, object] = {
            "request_id": request_id,
            "method": scope["method"] if scope["method"] in _METHODS else "other",
            "route": route,
            "status": status,
            "ms": int(seconds * 10_000) / 10,
            "client": client[0] if (client := scope.get("client")) else None,
        }
        if code := _refusal.get():
            fields["error"] = code
        self._log.write("info", __name__, "Request", fields)
