"""Declaring routes. Each must say who may use it, and gets its input already validated.

A handler takes a `Context`, and optionally parameters named `body` and `query` whose annotations
are the types to validate against. It returns a value to send as JSON, or a Response. Those
annotations and its docstring also make the OpenAPI document.
"""

import logging
import re
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar, get_type_hints
from urllib.parse import urlsplit

import msgspec
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from roost_hub.accounts.principal import Principal
from roost_hub.core.errors import InvalidInput, Refusal
from roost_hub.core.fields import for_people
from roost_hub.server.hub import Hub
from roost_hub.web.access import Access, identify
from roost_hub.web.board_access import ON_BOARD, identify_on_board
from roost_hub.web.body import read_body
from roost_hub.web.request_log import note_refusal
from roost_hub.web.responses import ErrorStyle, Json
from roost_hub.web.signed import identify_signer
from roost_protocol.codes import ErrorCode
from roost_protocol.documents import JSON, InvalidDocument
from roost_protocol.ids import parse_uuid
from roost_protocol.nip.errors import NipError

logger = logging.getLogger(__name__)

Handler = TypeVar("Handler", bound=Callable[..., Awaitable[Any]])


@dataclass(frozen=True)
class Context:
    hub: Hub
    request: Request
    who: Principal
    body: bytes = b""
    """As it came, if the handler takes a `body`."""
    response_headers: dict[str, str] = field(default_factory=dict)

    @property
    def public_url(self) -> str:
        return self.hub.settings.public_url or str(self.request.base_url).rstrip("/")

    @property
    def hostname(self) -> str:
        return urlsplit(self.public_url).netloc

    def path(self, name: str) -> str:
        return str(self.request.path_params[name])

    @property
    def agent_id(self) -> str:
        return checked_agent_id(self.path("agent_id"))


def checked_agent_id(text: str) -> str:
    if agent_id := parse_uuid(text):
        return agent_id
    raise Refusal(ErrorCode.INVALID_AGENT_ID, "The agent id is not a UUID")


@dataclass(frozen=True, eq=False)
class Endpoint:
    method: str
    path: str
    access: Access
    status: int
    errors: ErrorStyle
    handler: Callable[..., Awaitable[Any]]
    types: dict[str, Any]
    headers: tuple[str, ...]
    """The request headers that the handler reads."""
    raw_body: str
    """The media type of a body that the handler reads for itself, if it does."""

    def route(self) -> Route:
        route = Route(self.path, self.respond, methods=[self.method])
        # Or a path with a line feed would match nothing, not even the routes that word a 404.
        route.path_regex = re.compile(route.path_regex.pattern, re.DOTALL)
        return route

    async def respond(self, request: Request) -> Response:
        hub: Hub = request.state.hub
        hub.requests_in_hand += 1
        try:
            return await self._call_handler(hub, request)
        except Refusal as refusal:
            return self.errors.response(refusal)
        except NipError as error:
            note_refusal("other")
            return Json(error.frame(), error.http_status)
        except Exception:
            logger.exception("%s %s failed", self.method, self.path)
            failure = Refusal(ErrorCode.INTERNAL_ERROR, "Internal error; the hub's log has more")
            return self.errors.response(failure)
        finally:
            hub.requests_in_hand -= 1

    async def _call_handler(self, hub: Hub, request: Request) -> Response:
        data = None
        if self.access in (Access.SIGNED, Access.SIGNED_REPEATABLE):
            data, again = await read_body(request, hub.settings), self.access is not Access.SIGNED
            who = await identify_signer(hub, request, data, self.handler.__name__, repeatable=again)
        elif self.access in ON_BOARD:
            who = await identify_on_board(hub, request.headers, self.access)
        else:
            who = await identify(hub, request.headers, self.access, self.errors.unauthenticated)
        inputs = {}
        if shape := self.types.get("query"):
            try:
                inputs["query"] = msgspec.convert(dict(request.query_params), shape, strict=False)
            except msgspec.ValidationError as error:
                cause = f"In the query: {for_people(error)}"
                raise InvalidInput(self.errors.invalid_query, "query", cause) from None
        if shape := self.types.get("body"):
            # Whatever its Content-Type: `curl -d` declares a form.
            data = await read_body(request, hub.settings) if data is None else data
            try:
                inputs["body"] = JSON.decode(data or b"{}", shape, hub.settings.max_nesting)
            except InvalidDocument as error:
                raise InvalidInput(self.errors.invalid_body, "body", for_people(error)) from None
        context = Context(hub, request, who, data or b"")
        result = await self.handler(context, **inputs)
        response = result if isinstance(result, Response) else Json(result, self.status)
        response.headers.update(context.response_headers)
        return response


class Api:
    """A group of routes that word their refusals alike."""

    endpoint_type = Endpoint

    def __init__(self, errors: ErrorStyle, prefix: str = "") -> None:
        self.endpoints: list[Endpoint] = []
        self._errors = errors
        self._prefix = prefix

    def route(
        self,
        method: str,
        path: str,
        access: Access,
        status: int = 200,
        headers: tuple[str, ...] = (),
        raw_body: str = "",
    ) -> Callable[[Handler], Handler]:
        def declare(handler: Handler) -> Handler:
            types, whole = get_type_hints(handler, include_extras=True), self._prefix + path
            declared = method, whole, access, status, self._errors, handler, types, headers
            self.endpoints.append(self.endpoint_type(*declared, raw_body))
            return handler

        return declare
