"""The Starlette application."""

import contextlib
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager

from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware
from starlette.routing import BaseRoute, WebSocketRoute

from roost_hub.api import board as board_routes
from roost_hub.api.a2a import routes as gateway_routes
from roost_hub.api.board import site as board_site
from roost_hub.api.files import transfers as file_routes
from roost_hub.api.mail import routes as inbox_routes
from roost_hub.api.operations import metrics as metrics_routes
from roost_hub.api.operations import probes
from roost_hub.api.platform import account as account_routes
from roost_hub.api.platform import admin as admin_routes
from roost_hub.api.platform import agents as agent_routes
from roost_hub.api.platform import calls as call_routes
from roost_hub.api.platform import directory as directory_routes
from roost_hub.api.platform import history as conversation_routes
from roost_hub.api.platform import identity as identity_routes
from roost_hub.api.platform import signin as signin_routes
from roost_hub.api.platform import subscriptions as social_routes
from roost_hub.api.relay import agent_calls as errand_routes
from roost_hub.api.relay import agents as agent_relay_routes
from roost_hub.api.relay import calls as call_relay_routes
from roost_hub.api.skills import routes as skill_routes
from roost_hub.console import routes as console_routes
from roost_hub.console.routes import site as console_site
from roost_hub.core.settings import Settings
from roost_hub.server.hub import Hub
from roost_hub.web import openapi, request_log
from roost_hub.web.agent_socket import agent_socket
from roost_hub.web.guard import Guard, GuardMiddleware

# Routes are tried in order, so the busiest come first.
ENDPOINTS = [
    *call_relay_routes.api.endpoints,
    *call_routes.api.endpoints,
    *inbox_routes.api.endpoints,
    *errand_routes.api.endpoints,
    *gateway_routes.api.endpoints,
    *conversation_routes.api.endpoints,
    *file_routes.ENDPOINTS,
    *directory_routes.api.endpoints,
    *agent_relay_routes.api.endpoints,
    *agent_routes.api.endpoints,
    *account_routes.api.endpoints,
    *admin_routes.api.endpoints,
    *signin_routes.api.endpoints,
    *identity_routes.api.endpoints,
    *social_routes.api.endpoints,
    *skill_routes.api.endpoints,
    *board_routes.ENDPOINTS,
    *probes.api.endpoints,
    *metrics_routes.api.endpoints,
    *openapi.api.endpoints,
]
_UNDOCUMENTED = [
    *console_routes.ENDPOINTS,
    *board_site.fallback.endpoints,
    *console_site.fallback.endpoints,
    *probes.fallback.endpoints,
]
_HEADERS_READ = sorted({name for endpoint in ENDPOINTS for name in endpoint.headers})


def build_app(
    settings: Settings, run_hub: Callable[[], AbstractAsyncContextManager[Hub]]
) -> Starlette:
    @contextlib.asynccontextmanager
    async def lifespan(app: Starlette) -> AsyncIterator[dict[str, object]]:
        async with run_hub() as hub:
            yield {"hub": hub, "endpoints": ENDPOINTS}

    middleware = [
        Middleware(request_log.RequestLogMiddleware, settings),
        Middleware(GuardMiddleware, Guard(settings)),
    ]
    if settings.cors_origins:
        middleware.append(_cors(settings))
    routes: list[BaseRoute] = [each.route() for each in [*ENDPOINTS, *_UNDOCUMENTED]]
    routes.append(WebSocketRoute("/ws", agent_socket))
    return Starlette(routes=routes, middleware=middleware, lifespan=lifespan)


def _cors(settings: Settings) -> Middleware:
    return Middleware(
        CORSMiddleware,
        allow_origins=settings.cors_origins,
        allow_methods=["GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"],
        allow_headers=["Authorization", "Content-Type", "X-Platform-Secret", *_HEADERS_READ],
        expose_headers=[
            "Retry-After",
            "X-Call-Id",
            "X-Request-Id",
            "X-Session-Key",
            request_log.HEADER,
        ],
    )
