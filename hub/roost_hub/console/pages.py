"""Declaring pages: as the API's routes, but who asks is told by a cookie, and input is a form.

A handler that returns no Response sends the browser back to the page that it came from, so most
forms go straight to a handler of the API.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

from starlette.datastructures import Headers
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Match, Route
from starlette.types import Scope

from roost_hub.accounts.principal import Principal
from roost_hub.console.forms import convert, parse_form
from roost_hub.console.visit import Visit
from roost_hub.core.errors import Refusal
from roost_hub.server.hub import Hub
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Endpoint
from roost_hub.web.board_access import acting_as
from roost_hub.web.body import read_body
from roost_hub.web.responses import PLATFORM_ERRORS
from roost_protocol.codes import ErrorCode
from roost_protocol.ids import parse_uuid

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class _Page(Endpoint):
    async def _call_handler(self, hub: Hub, request: Request) -> Response:
        visit = Visit(hub, request, Principal())
        try:
            if self.access is not Access.OPEN:
                visit = await _recognised(visit)
            response = await self._answer(visit)
        except Refusal as refusal:
            response = visit.refuse(refusal)
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    async def _answer(self, visit: Visit) -> Response:
        fields: Mapping[str, Any] = dict(visit.request.query_params)
        if self.method == "POST":
            visit.cookie.check_origin()
            body = await read_body(visit.request, visit.hub.settings)
            visit, fields = dataclasses.replace(visit, body=body), parse_form(body)
            if visit.sign_in:
                visit.cookie.check_form_token(str(fields.get("form_token")))
        visit = dataclasses.replace(visit, who=await self._identify(visit, fields))
        names = self.types.keys() & {"body", "query"}
        result = await self.handler(visit, **{n: convert(fields, self.types[n]) for n in names})
        return result if isinstance(result, Response) else visit.go_back()

    async def _identify(self, visit: Visit, fields: Mapping[str, Any]) -> Principal:
        if self.access is Access.OPERATOR:
            if not visit.is_operator:
                raise Refusal(ErrorCode.UNAUTHORIZED, "Sign in with the platform secret first")
            return Principal(is_platform=True)
        if self.access not in (Access.OPEN, Access.OPTIONAL) and not visit.user:
            raise Refusal(ErrorCode.UNAUTHORIZED, "Sign in to an account first")
        if self.access is Access.BOARD:
            return await acting_as(visit.hub, visit.who, parse_uuid(str(fields.get("agent"))))
        return visit.who


class OnlyForBrowsers(_Page):
    """Leaves programs to the routes that follow it."""

    def route(self) -> Route:
        return _BrowserRoute(self.path, self.respond, methods=[self.method])


class _BrowserRoute(Route):
    def matches(self, scope: Scope) -> tuple[Match, Scope]:
        if scope["type"] == "http" and "text/html" in Headers(scope=scope).get("accept", ""):
            return super().matches(scope)
        return Match.NONE, {}


class Pages(Api):
    """OPEN ignores the cookie. With BOARD, the field `agent` says which agent the account is."""

    endpoint_type: type[Endpoint] = _Page

    def __init__(self) -> None:
        super().__init__(PLATFORM_ERRORS)


async def _recognised(visit: Visit) -> Visit:
    if not (sign_in := await visit.hub.browsers.find(visit.cookie.secret)):
        return visit
    user = await visit.hub.accounts.users.find(sign_in.user_id) if sign_in.user_id else None
    who = Principal(user_id=sign_in.user_id, key_hash=sign_in.key_hash)
    return dataclasses.replace(visit, who=who, sign_in=sign_in, user=user)
