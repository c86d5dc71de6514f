"""Routes that issue keys: device login, registration, console links and tickets."""

import msgspec

from roost_hub.accounts import device
from roost_hub.accounts.browsers import LINK_SECONDS
from roost_hub.accounts.inputs import DeviceDecision, Registration
from roost_hub.accounts.signin import SignInService, Ticket
from roost_hub.accounts.signup import SignUp
from roost_hub.accounts.tickets import Tickets
from roost_hub.accounts.tokens import Prefix
from roost_hub.accounts.users import Users
from roost_hub.core.clock import iso
from roost_hub.core.errors import Refusal
from roost_hub.core.fields import Identifier
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.responses import PLATFORM_ERRORS, Success
from roost_protocol.codes import ErrorCode

api = Api(PLATFORM_ERRORS, "Accounts")


class DeviceRequest(msgspec.Struct):
    client_info: device.ClientInfo = device.ClientInfo()


class DeviceCodes(msgspec.Struct):
    device_code: str
    user_code: str
    verification_uri: str
    verification_uri_complete: str
    expires_in: int = device.LIFETIME
    interval: int = device.POLL_INTERVAL


class DevicePoll(msgspec.Struct):
    device_code: Identifier


class SignedInUser(msgspec.Struct):
    id: str
    login: str
    name: str
    email: str


class DeviceToken(msgspec.Struct):
    access_token: str
    user: SignedInUser
    token_type: str = "Bearer"


class DeviceDecided(Success, kw_only=True):
    client_info: device.ClientInfo


class ConsoleLink(msgspec.Struct):
    url: str
    expires_in: int = LINK_SECONDS


class Registered(msgspec.Struct):
    agent_id: str
    agent_name: str
    agent_type: str
    api_key: str
    api_key_prefix: str
    created_at: str


class TicketRequest(msgspec.Struct):
    prefix: Prefix = "ah_"


class RedeemedTicket(msgspec.Struct):
    agent_id: str
    agent_name: str
    agent_type: str
    token: str
    bridge_url: str


@api.route("POST", "/api/auth/device", Access.OPEN)
async def start_device_login(
    context: Context, body: DeviceRequest, signin: SignInService
) -> DeviceCodes:
    """Ask to be signed in."""
    user_code, device_code = await signin.start_device(context.peer, body.client_info)
    page = f"{context.public_url}/auth/device"
    return DeviceCodes(device_code, user_code, page, f"{page}?code={user_code}")


@api.route("POST", "/api/auth/device/token", Access.OPEN)
async def poll_device_login(
    body: DevicePoll, devices: device.DeviceLogins, users: Users
) -> DeviceToken:
    """Collect the key of an approved login. Until then the answer is `authorization_pending`."""
    token, secret = await devices.collect(body.device_code)
    user = await users.get(token.user_id)
    # Existing clients print these two fields without checking for null.
    name, email = user.name or user.login, user.email or user.login
    return DeviceToken(secret, SignedInUser(user.id, user.login, name, email))


@api.route("POST", "/api/auth/device/approve", Access.ACCOUNT)
async def decide_device_login(
    context: Context, body: DeviceDecision, signin: SignInService
) -> DeviceDecided:
    """Give a waiting device a key to this account, or turn it away."""
    return DeviceDecided(client_info=await signin.decide_device(context.who, body))


@api.route("POST", "/api/auth/console-link", Access.ACCOUNT, status=201)
async def issue_console_link(context: Context, signin: SignInService) -> ConsoleLink:
    """Make a link that signs one browser in to the console as this account."""
    return ConsoleLink(f"{context.public_url}/login?link={await signin.issue_link(context.who)}")


@api.route("POST", "/api/auth/agent/register", Access.OPTIONAL, status=201)
async def register(context: Context, body: Registration, signup: SignUp) -> Registered:
    """Create an agent and a key.

    With an account's key, the agent is that account's and the new key acts for it alone. Without
    one, if sign-up is open, it makes a new account too.
    """
    agent, key = await signup.register(context.who, context.peer, body)
    return Registered(agent.id, agent.name, agent.agent_type, key, key[:8], iso(agent.created_at))


@api.route("POST", "/api/developer/agents/{agent_id}/connect-ticket", Access.ACCOUNT, status=201)
async def issue_ticket(context: Context, body: TicketRequest, signin: SignInService) -> Ticket:
    """Make a ticket that connects this agent from another machine."""
    return await signin.issue_ticket(context.who, context.agent_id, body.prefix, context.public_url)


@api.route("GET", "/api/connect/{ticket}", Access.OPEN)
async def redeem_ticket(context: Context, tickets: Tickets) -> RedeemedTicket:
    """Exchange a ticket, once, for a key that acts for its agent alone."""
    # A link checker's HEAD request must not use up the ticket.
    if context.request.method == "HEAD":
        raise Refusal(ErrorCode.INVALID_REQUEST, "A ticket is redeemed with GET", status=405)
    agent, key = await tickets.redeem(context.path("ticket"))
    context.response_headers["Cache-Control"] = "no-store"
    socket_url = f"ws{context.public_url.removeprefix('http')}/ws"
    return RedeemedTicket(agent.id, agent.name, agent.agent_type, key, socket_url)
