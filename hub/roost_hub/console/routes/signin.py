"""Signing a browser in and out, and approving a device login."""

import re

import msgspec
from starlette.responses import Response

from roost_hub.accounts.browsers import Browsers
from roost_hub.accounts.device import parse_user_code
from roost_hub.accounts.inputs import DeviceDecision
from roost_hub.accounts.signin import LINK_IS_SPENT, SignInService
from roost_hub.accounts.users import Users
from roost_hub.console.pages import Pages
from roost_hub.console.visit import Visit
from roost_hub.core.errors import Refusal
from roost_hub.core.hosts import HostGuard
from roost_hub.web.access import Access

pages = Pages()


class SignInQuery(msgspec.Struct):
    link: str = ""
    next: str = ""

    def __post_init__(self) -> None:
        # Browsers read `//host` and `/\host` as another site, and drop tabs and line ends first.
        if not re.fullmatch(r"/(?![/\\])[!-~]*", self.next):
            self.next = ""


class SignInForm(SignInQuery):
    key: str = ""


class DeviceQuery(msgspec.Struct):
    code: str = ""


@pages.route("GET", "/login", Access.OPTIONAL)
async def sign_in_page(
    visit: Visit, query: SignInQuery, signin: SignInService, users: Users, guard: HostGuard
) -> Response:
    """Only the page's button uses up a sign-in link, since a link preview may fetch the page."""
    invited, problem = None, _unusable_address(visit, guard)
    if user_id := (await signin.linked_account(query.link)).user_id:
        invited = await users.get(user_id)
    elif query.link and visit.user:
        return visit.go_to("/agents")
    elif query.link:
        problem = LINK_IS_SPENT
    return visit.show("login.html", query=query, invited=invited, problem=problem)


def _unusable_address(visit: Visit, guard: HostGuard) -> str:
    try:
        guard.check(None, f"//{visit.request.headers.get('host', 'localhost')}")
    except Refusal:
        return "The hub takes no forms at this address. Its operator must set ROOST_PUBLIC_URL."
    return ""


@pages.route("POST", "/login", Access.OPTIONAL)
async def sign_in(visit: Visit, body: SignInForm, signin: SignInService) -> Response:
    signed_in = await signin.sign_in_browser(visit.peer, visit.cookie.secret, body.key, body.link)
    home = "/admin" if signed_in.as_operator else "/agents"
    return visit.cookie.replace(visit.go_to(body.next or home), signed_in.cookie)


@pages.route("POST", "/logout", Access.OPTIONAL)
async def sign_out(visit: Visit, browsers: Browsers) -> Response:
    await browsers.close(visit.cookie.secret)
    return visit.cookie.replace(visit.go_to("/"), "")


@pages.route("GET", "/auth/device", Access.OPTIONAL)
async def device_page(visit: Visit, query: DeviceQuery, signin: SignInService) -> Response:
    code, device, problem = parse_user_code(query.code), None, ""
    if visit.user and query.code:
        try:
            device = await signin.waiting_device(visit.who, query.code)
        except Refusal as refusal:
            problem = refusal.message
    return visit.show("device.html", code=code, device=device, problem=problem)


@pages.route("POST", "/auth/device", Access.ACCOUNT)
async def decide(visit: Visit, body: DeviceDecision, signin: SignInService) -> Response:
    await signin.decide_device(visit.who, body)
    return visit.show("parts/decided.html", approved=body.approve)
