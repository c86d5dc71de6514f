"""Declaring routes. Each must say who may use it, and gets its input already validated.

A handler's parameters say what it needs. `body` and `query` are validated against their
annotations, a `Context` is the request itself, and any other type is a service of the node:

    @api.route("POST", "/api/things", Access.ACCOUNT, status=201)
    async def create_thing(context: Context, body: NewThing, things: Things) -> Thing:
        return await things.create(context.who, body)

It returns a value to send as JSON, or a Response. Its annotations and its docstring also make the
OpenAPI document.
"""

import functools
import ipaddress
import logging
import re
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar, get_args, get_type_hints
from urllib.parse import urlsplit

import msgspec
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from roost_hub.accounts.policy import Peer
from roost_hub.accounts.principal import Principal
from roost_hub.agents.records import checked_agent_id
from roost_hub.core.errors import Refusal
from roost_hub.core.fields import invalid_input
from roost_hub.core.node_state import NodeState
from roost_hub.core.pacing import Pacer
from roost_hub.core.settings import Settings
from roost_hub.web.access import SIGNED, Access, HttpCredentials
from roost_hub.web.body import read_body
from roost_hub.web.download import Download
from roost_hub.web.open_streams import OpenStreams
from roost_hub.web.request_log import note_refusal
from roost_hub.web.responses import ErrorStyle, Json
from roost_hub.web.services import Services, services_of
from roost_protocol.codes import ErrorCode
from roost_protocol.documents import JSON, InvalidDocument
from roost_protocol.ids import parse_uuid
from roost_protocol.nip.errors import NipError

logger = logging.getLogger(__name__)

Handler = TypeVar("Handler", bound=Callable[..., Awaitable[Any]])

_FORWARDING_HEADERS = ("forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip", "via")


@dataclass(frozen=True)
class Context:
    request: Request
    settings: Settings
    who: Principal
    body: bytes = b""
    """The raw request body, if the handler takes a `body`."""
    response_headers: dict[str, str] = field(default_factory=dict)

    @property
    def public_url(self) -> str:
        return self.settings.public_url or str(self.request.base_url).rstrip("/")

    @property
    def hostname(self) -> str:
        return urlsplit(self.public_url).netloc

    @property
    def peer(self) -> Peer:
        is_forwarded = any(name in self.request.headers for name in _FORWARDING_HEADERS)
        try:
            address = ipaddress.ip_address(self.request.client.host if self.request.client else "")
        except ValueError:
            return Peer("unknown", is_forwarded)
        # One IPv6 client can use any address in its /64, so treat the network as one peer.
        network = ipaddress.ip_network((address, min(address.max_prefixlen, 64)), strict=False)
        return Peer(str(network), is_forwarded)

    def count_as_stream(self) -> None:
        """Call this before starting what may keep the request open. Raises a Refusal at the cap."""
        who = self.who
        account = None if who.is_operator else who.user_id or who.caller_id or self.peer.address
        services_of(self.request.scope)[OpenStreams].admit(account)

    def path(self, name: str) -> str:
        return str(self.request.path_params[name])

    def path_id(self, name: str) -> str:
        """A UUID in the path, or "none" for any other text, which must not reach a store key."""
        return parse_uuid(self.path(name)) or "none"

    @property
    def agent_id(self) -> str:
        return checked_agent_id(self.path("agent_id"))


@dataclass(frozen=True, eq=False)
class Endpoint:
    method: str
    path: str
    access: Access
    status: int
    errors: ErrorStyle
    tag: str
    handler: Callable[..., Awaitable[Any]]
    types: dict[str, Any]
    headers: tuple[str, ...]
    """The request headers that the handler reads."""
    raw_body: str
    """The media type of the body, if the handler reads the body itself."""

    @functools.cached_property
    def _needs(self) -> dict[str, type]:
        inputs = ("body", "query", "return")
        return {name: kind for name, kind in self.types.items() if name not in inputs}

    @functools.cached_property
    def _carries_a_file(self) -> bool:
        returned = self.types.get("return")
        is_upload = self.raw_body not in ("", "application/json")
        return is_upload or Download in (returned, *get_args(returned))

    def route(self) -> Route:
        route = Route(self.path, self.respond, methods=[self.method])
        # Otherwise a path with a line feed would match nothing, not even the routes that give 404.
        route.path_regex = re.compile(route.path_regex.pattern, re.DOTALL)
        return route

    async def respond(self, request: Request) -> Response:
        services = services_of(request.scope)
        node = services[NodeState]
        node.requests_in_progress += 1
        try:
            return await self._answer(request, services)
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
            node.requests_in_progress -= 1

    async def _answer(self, request: Request, services: Services) -> Response:
        credentials, settings, data = services[HttpCredentials], services[Settings], None
        if self.access in SIGNED:
            data, action = await read_body(request, settings), self.handler.__name__
            who = await credentials.identify_signer(request, data, action, self.access)
        else:
            who = await credentials.identify(request.headers, self.access)
        inputs = {}
        if shape := self.types.get("query"):
            try:
                inputs["query"] = msgspec.convert(dict(request.query_params), shape, strict=False)
            except msgspec.ValidationError as error:
                raise invalid_input(self.errors.invalid_query, "query", error) from None
        if shape := self.types.get("body"):
            # Ignore the Content-Type, since `curl -d` labels JSON as a form.
            data = await read_body(request, settings) if data is None else data
            try:
                async with services[Pacer].step(len(data)):
                    inputs["body"] = JSON.decode(data or b"{}", shape, settings.max_nesting)
            except InvalidDocument as error:
                raise invalid_input(self.errors.invalid_body, "body", error) from None
        context = Context(request, settings, who, data or b"")
        result = await self._call_handler(context, services, inputs)
        response = result if isinstance(result, Response) else Json(result, self.status)
        response.headers.update(context.response_headers)
        return response

    async def _call_handler(
        self, context: Context, services: Services, inputs: dict[str, Any]
    ) -> Any:
        needs = self._needs.items()
        given = {name: context if issubclass(k, Context) else services[k] for name, k in needs}
        if self._carries_a_file:
            context.count_as_stream()
        result = await self.handler(**given, **inputs)
        if isinstance(result, Download) and self.method == "GET" and not self._carries_a_file:
            context.count_as_stream()  # An answer that has turned out to be long.
        return result


class Api:
    """A group of routes with one style of errors, and one heading in the OpenAPI document."""

    endpoint_type = Endpoint

    def __init__(self, errors: ErrorStyle, tag: str, prefix: str = "") -> None:
        self.endpoints: list[Endpoint] = []
        self._errors = errors
        self._tag = tag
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
            endpoint = self.endpoint_type(
                method=method,
                path=self._prefix + path,
                access=access,
                status=status,
                errors=self._errors,
                tag=self._tag,
                handler=handler,
                types=get_type_hints(handler, include_extras=True),
                headers=headers,
                raw_body=raw_body,
            )
            self.endpoints.append(endpoint)
            return handler

        return declare
