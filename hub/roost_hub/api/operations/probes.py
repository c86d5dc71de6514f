"""Health checks for load balancers, and the responses for unknown paths."""

from typing import NoReturn

from roost_hub.connections.login import agent_id_in
from roost_hub.core.errors import Refusal, StoreUnavailable
from roost_hub.core.node_state import NodeState
from roost_hub.store.client import Store
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.responses import RELAY_ERRORS
from roost_protocol.codes import ErrorCode

api = Api(RELAY_ERRORS, "Operations")
fallback = Api(RELAY_ERRORS, "Operations")


@api.route("GET", "/health", Access.OPEN)
async def health(context: Context) -> dict[str, str]:
    """The process is alive."""
    return {"status": "ok", "hostname": context.hostname}


@api.route("GET", "/ready", Access.OPEN)
async def ready(node: NodeState, store: Store) -> dict[str, str]:
    """The node has its store and is not shutting down."""
    node.refuse_if_draining()
    if not store.available:
        raise StoreUnavailable
    return {"status": "ready"}


@api.route("GET", "/ws", Access.OPEN)
async def socket_without_upgrade(context: Context) -> NoReturn:
    """The agent socket. Without a WebSocket upgrade it answers 426."""
    agent_id_in(context.request.url.query)
    raise Refusal(ErrorCode.UPGRADE_REQUIRED, "/ws takes a WebSocket upgrade")


async def no_such_route(context: Context) -> NoReturn:
    raise Refusal(ErrorCode.NOT_FOUND, f"There is no such {context.request.method} route")


for method in ("GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"):
    fallback.route(method, "/{path:path}", Access.USER_OR_PLATFORM)(no_such_route)
