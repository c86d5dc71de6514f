"""Declaring pages. They are like the API's routes, but take a cookie and forms.

A handler that returns no Response sends the browser back to the page that it came from.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

from starlette.datastructures import Headers
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Match, Route
from starlette.types import Scope

from roost_hub.accounts.authenticator import Authenticator
from roost_hub.accounts.browsers import Browsers
from roost_hub.accounts.policy import Action, Policy
from roost_hub.accounts.principal import ANONYMOUS, Principal
from roost_hub.accounts.users import Users
from roost_hub.console.forms import convert, parse_form
from roost_hub.console.visit import Visit
from roost_hub.core.errors import NotAuthenticated, Refusal
from roost_hub.core.settings import Settings
from roost_hub.web.access import Access, HttpCredentials
from roost_hub.web.api import Api, Endpoint
from roost_hub.web.body import read_body
from roost_hub.web.responses import PLATFORM_ERRORS
from roost_hub.web.services import Services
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
    async def _answer(self, request: Request, services: Services) -> Response:
        visit = Visit(request, services[Settings], ANONYMOUS)
        try:
            if self.access is not Access.OPEN:
                visit = await _with_sign_in(visit, services)
            response = await self._serve(visit, services)
        except Refusal as refusal:
            response = visit.refuse(refusal)
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    async def _serve(self, visit: Visit, services: Services) -> Response:
        fields: Mapping[str, Any] = dict(visit.request.query_params)
        if self.method == "POST":
            visit.cookie.check_origin()
            fields = parse_form(await read_body(visit.request, visit.settings))
            if visit.is_signed_in:
                visit.cookie.check_form_token(str(fields.get("form_token")))
        visit = dataclasses.replace(visit, who=await self._identify(visit, services, fields))
        names = self.types.keys() & {"body", "query"}
        inputs = {name: convert(fields, self.types[name]) for name in names}
        result = await self._call_handler(visit, services, inputs)
        return result if isinstance(result, Response) else visit.go_back()

    async def _identify(
        self, visit: Visit, services: Services, fields: Mapping[str, Any]
    ) -> Principal:
        if self.access in (Access.OPEN, Access.OPTIONAL):
            return visit.who
        if self.access is Access.OPERATOR:
            if not await services[Policy].can(visit.operator, Action.OPERATE_HUB):
                raise NotAuthenticated("Sign in with the platform secret first")
            return visit.operator
        if not await services[Policy].can(visit.who, Action.MANAGE_ACCOUNT):
            raise NotAuthenticated("Sign in to an account first")
        if self.access is Access.BOARD:
            agent_id = parse_uuid(str(fields.get("agent")))
            return await services[HttpCredentials].as_board_agent(visit.who, agent_id)
        return visit.who


class OnlyForBrowsers(_Page):
    """Matches only requests that accept HTML, so that programs reach the routes after it."""

    def route(self) -> Route:
        return _BrowserRoute(self.path, self.respond, methods=[self.method])


class _BrowserRoute(Route):
    def matches(self, scope: Scope) -> tuple[Match, Scope]:
        if scope["type"] == "http" and "text/html" in Headers(scope=scope).get("accept", ""):
            return super().matches(scope)
        return Match.NONE, {}


class Pages(Api):
    """A group of pages. OPEN ignores the cookie. With BOARD, `agent` names the agent to act as."""

    endpoint_type: type[Endpoint] = _Page

    def __init__(self) -> None:
        super().__init__(PLATFORM_ERRORS, "Console")


async def _with_sign_in(visit: Visit, services: Services) -> Visit:
    sign_in = await services[Browsers].find(visit.cookie.secret)
    account, operator = await services[Authenticator].browser(sign_in)
    user = await services[Users].find(account.user_id) if account.user_id else None
    return dataclasses.replace(
        visit, who=account if user else ANONYMOUS, operator=operator, user=user
    )
