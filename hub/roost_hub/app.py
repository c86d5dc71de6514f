"""The Starlette application."""

import contextlib
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager

from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware
from starlette.routing import BaseRoute, WebSocketRoute

from roost_hub.api import routes as api
from roost_hub.console import routes as console
from roost_hub.core.hosts import HostGuard
from roost_hub.core.settings import Settings
from roost_hub.web import request_log
from roost_hub.web.agent_socket import agent_socket
from roost_hub.web.guard import GuardMiddleware
from roost_hub.web.services import Services

_HEADERS_READ = sorted({name for endpoint in api.ENDPOINTS for name in endpoint.headers})
# Routes are tried in order, so those that answer for an unknown path come last.
_ALL_ENDPOINTS = [
    *api.ENDPOINTS,
    *console.ENDPOINTS,
    *api.BOARD_FALLBACK,
    *console.FALLBACK,
    *api.FALLBACK,
]


def build_app(
    settings: Settings, run_hub: Callable[[], AbstractAsyncContextManager[Services]]
) -> Starlette:
    @contextlib.asynccontextmanager
    async def lifespan(app: Starlette) -> AsyncIterator[dict[str, object]]:
        async with run_hub() as services:
            yield {"services": services}

    middleware = [
        Middleware(request_log.RequestLogMiddleware, settings),
        Middleware(GuardMiddleware, HostGuard(settings)),
    ]
    if settings.cors_origins:
        middleware.append(_cors(settings))
    routes: list[BaseRoute] = [each.route() for each in _ALL_ENDPOINTS]
    routes.append(WebSocketRoute("/ws", agent_socket))
    return Starlette(routes=routes, middleware=middleware, lifespan=lifespan)


def _cors(settings: Settings) -> Middleware:
    return Middleware(
        CORSMiddleware,
        allow_origins=settings.cors_origins,
        allow_methods=["GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"],
        allow_headers=["Authorization", "Content-Type", "X-Platform-Secret", *_HEADERS_READ],
        expose_headers=[
            "Content-Disposition",
            "ETag",
            "Location",
            "Retry-After",
            "X-Call-Id",
            "X-Request-Id",
            "X-Session-Key",
            request_log.HEADER,
        ],
    )
