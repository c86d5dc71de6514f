"""Signing a browser in and out, and letting another device in."""

import re

import msgspec
from starlette.responses import Response

from roost_hub.accounts.browsers import SignIn
from roost_hub.accounts.device import parse_user_code
from roost_hub.api.platform import signin as signin_routes
from roost_hub.console.pages import Pages
from roost_hub.console.visit import Visit
from roost_hub.core.errors import Refusal
from roost_hub.web.access import Access, is_platform_secret
from roost_protocol.codes import ErrorCode

pages = Pages()

_LINK_IS_SPENT = "That link has been used or has expired. `roost console` prints a new one."


class Arrival(msgspec.Struct):
    link: str = ""
    next: str = ""

    def __post_init__(self) -> None:
        # Browsers read `//host` and `/\host` as another site, and drop tabs and line ends first.
        if not re.fullmatch(r"/(?![/\\])[!-~]*", self.next):
            self.next = ""


class Credentials(Arrival):
    key: str = ""


class DeviceQuery(msgspec.Struct):
    code: str = ""


@pages.route("GET", "/login", Access.OPTIONAL)
async def sign_in_page(visit: Visit, query: Arrival) -> Response:
    """A link is spent by a button, not by this visit, which a preview may have made."""
    invited, problem = None, _unusable_address(visit)
    if found := await visit.hub.browsers.find_link(query.link):
        invited = await visit.hub.accounts.users.get(found.user_id)
    elif query.link and visit.user:
        return visit.go_to("/agents")
    elif query.link:
        problem = _LINK_IS_SPENT
    return visit.show("login.html", arrival=query, invited=invited, problem=problem)


def _unusable_address(visit: Visit) -> str:
    try:
        visit.hub.guard.check(None, f"//{visit.request.headers.get('host', 'localhost')}")
    except Refusal:
        return "The hub takes no forms at this address. Its operator must set ROOST_PUBLIC_URL."
    return ""


@pages.route("POST", "/login", Access.OPTIONAL)
async def sign_in(visit: Visit, body: Credentials) -> Response:
    await signin_routes.limit_by_address(visit, "console")
    browsers, before = visit.hub.browsers, visit.sign_in or SignIn()
    if body.key and is_platform_secret(visit.hub, body.key.strip().encode().decode("latin-1")):
        now, home = msgspec.structs.replace(before, is_operator=True), "/admin"
    else:
        account = await _account_of(visit, body)
        now, home = msgspec.structs.replace(account, is_operator=before.is_operator), "/agents"
    secret = await browsers.open(now)
    await browsers.close(visit.cookie.secret)
    return visit.cookie.replace(visit.go_to(body.next or home), secret)


async def _account_of(visit: Visit, given: Credentials) -> SignIn:
    if given.link:
        if found := await visit.hub.browsers.spend_link(given.link):
            return found
        raise Refusal(ErrorCode.UNAUTHORIZED, _LINK_IS_SPENT)
    if not (token := await visit.hub.accounts.authenticate(given.key)):
        raise Refusal(ErrorCode.UNAUTHORIZED, "That key is unknown, expired or revoked")
    if token.agent_id:
        raise Refusal(
            ErrorCode.FORBIDDEN, "That key is one agent's. The console needs an account's"
        )
    return SignIn(token.user_id, token.hash, token.expires_at)


@pages.route("POST", "/logout", Access.OPTIONAL)
async def sign_out(visit: Visit) -> Response:
    await visit.hub.browsers.close(visit.cookie.secret)
    return visit.cookie.replace(visit.go_to("/"), "")


@pages.route("GET", "/auth/device", Access.OPTIONAL)
async def device_page(visit: Visit, query: DeviceQuery) -> Response:
    code, device, problem = parse_user_code(query.code), None, ""
    if visit.user and query.code:
        try:
            device = await signin_routes.waiting_device(visit, query.code)
        except Refusal as refusal:
            problem = refusal.message
    return visit.show("device.html", code=code, device=device, problem=problem)


@pages.route("POST", "/auth/device", Access.ACCOUNT)
async def decide(visit: Visit, body: signin_routes.DeviceDecision) -> Response:
    await signin_routes.decide_device_login(visit, body)
    return visit.show("parts/decided.html", approved=body.approve)
