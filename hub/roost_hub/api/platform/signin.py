"""Routes by which somebody without a key gets one."""

import ipaddress
import shlex
from typing import Annotated

import msgspec

from roost_hub.accounts import device
from roost_hub.accounts.browsers import LINK_SECONDS, SignIn
from roost_hub.accounts.tokens import Prefix
from roost_hub.accounts.users import User
from roost_hub.agents.records import DEFAULT_TYPE, AgentRecord
from roost_hub.api.platform.agents import AgentType, Capabilities, Description, managed_agent
from roost_hub.core.clock import iso
from roost_hub.core.errors import Refusal
from roost_hub.core.fields import Identifier, matching
from roost_hub.web.access import Access, needs_account_key
from roost_hub.web.api import Api, Context
from roost_hub.web.responses import PLATFORM_ERRORS, Success
from roost_protocol.codes import ErrorCode

api = Api(PLATFORM_ERRORS)

_FORWARDING_HEADERS = ("forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip", "via")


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


class DeviceDecision(msgspec.Struct):
    user_code: Identifier
    approve: bool = True


class DeviceDecided(Success, kw_only=True):
    client_info: device.ClientInfo


class ConsoleLink(msgspec.Struct):
    url: str
    expires_in: int = LINK_SECONDS


class Registration(msgspec.Struct):
    agent_name: Annotated[
        str, matching("[A-Za-z0-9-]{3,64}", "3 to 64 letters, digits and hyphens")
    ]
    agent_type: AgentType = DEFAULT_TYPE
    description: Description | None = None
    capabilities: Capabilities | None = None


class Registered(msgspec.Struct):
    agent_id: str
    agent_name: str
    agent_type: str
    api_key: str
    api_key_prefix: str
    created_at: str


class TicketRequest(msgspec.Struct):
    prefix: Prefix = "ah_"


class Ticket(msgspec.Struct):
    ticket: str
    url: str
    command: str
    expires_at: str


class RedeemedTicket(msgspec.Struct):
    agent_id: str
    agent_name: str
    agent_type: str
    token: str
    bridge_url: str


@api.route("POST", "/api/auth/device", Access.OPEN)
async def start_device_login(context: Context, body: DeviceRequest) -> DeviceCodes:
    """Ask to be signed in."""
    await limit_by_address(context, "device")
    user_code, device_code = await context.hub.device_logins.start(body.client_info)
    page = f"{context.public_url}/auth/device"
    return DeviceCodes(device_code, user_code, page, f"{page}?code={user_code}")


@api.route("POST", "/api/auth/device/token", Access.OPEN)
async def poll_device_login(context: Context, body: DevicePoll) -> DeviceToken:
    """Collect the key of an approved login. Until then the answer is `authorization_pending`."""
    token, secret = await context.hub.device_logins.collect(body.device_code)
    user = await context.hub.accounts.users.get(token.user_id)
    # Existing clients print these two without looking for null.
    name, email = user.name or user.login, user.email or user.login
    return DeviceToken(secret, SignedInUser(user.id, user.login, name, email))


@api.route("POST", "/api/auth/device/approve", Access.ACCOUNT)
async def decide_device_login(context: Context, body: DeviceDecision) -> DeviceDecided:
    """Give a waiting device a key to this account, or turn it away."""
    client = await waiting_device(context, body.user_code)
    await context.hub.device_logins.decide(body.user_code, context.who, approve=body.approve)
    return DeviceDecided(client_info=client)


async def waiting_device(context: Context, user_code: str) -> device.ClientInfo:
    await _limit(context, f"approve:{context.who.user_id}")  # Codes are short enough to guess at.
    return await context.hub.device_logins.describe(user_code)


@api.route("POST", "/api/auth/console-link", Access.ACCOUNT, status=201)
async def issue_console_link(context: Context) -> ConsoleLink:
    """Make a link that signs one browser in to the console as this account."""
    who = context.who
    await _limit(context, f"links:{who.user_id}")
    link = await context.hub.browsers.issue_link(SignIn(who.user_id, who.key_hash))
    return ConsoleLink(f"{context.public_url}/login?link={link}")


@api.route("POST", "/api/auth/agent/register", Access.OPTIONAL, status=201)
async def register(context: Context, body: Registration) -> Registered:
    """Create an agent and a key.

    With an account's key, the agent is that account's and the new key acts for it alone. Without
    one, if sign-up is open, it makes a new account too.
    """
    accounts, owner_id, key = context.hub.accounts, context.who.user_id, None
    if context.who.only_agent:
        raise needs_account_key()
    if not owner_id:
        check_signup(context)
        if not context.who.is_platform:
            await limit_by_address(context, "signup")
        user = User(login=await accounts.users.free_login(body.agent_name))
        owner_id, key = user.id, await accounts.create(user, "ah_")
    agent = await context.hub.agents.create(
        AgentRecord(
            owner_id=owner_id,
            name=body.agent_name,
            agent_type=body.agent_type,
            description=body.description or "",
            capabilities=body.capabilities or (),
        )
    )
    key = key or (await accounts.tokens.issue(owner_id, "ah_", agent.name, agent.id))[1]
    return Registered(agent.id, agent.name, agent.agent_type, key, key[:8], iso(agent.created_at))


@api.route("POST", "/api/developer/agents/{agent_id}/connect-ticket", Access.ACCOUNT, status=201)
async def issue_ticket(context: Context, body: TicketRequest) -> Ticket:
    """Make a ticket that connects this agent from another machine."""
    agent = await managed_agent(context)
    await _limit(context, f"tickets:{agent.owner_id}")
    ticket, expires_at = await context.hub.tickets.issue(
        agent.id, body.prefix, context.who.key_hash
    )
    url = f"{context.public_url}/api/connect/{ticket}"
    # Given the type, the command checks that it can run it before it spends the ticket.
    named = [] if agent.agent_type.startswith("-") else [agent.agent_type]
    command = shlex.join(["roost", "connect", *named, "--setup", url])
    return Ticket(ticket, url, command, iso(expires_at))


@api.route("GET", "/api/connect/{ticket}", Access.OPEN)
async def redeem_ticket(context: Context) -> RedeemedTicket:
    """Exchange a ticket, once, for a key that acts for its agent alone."""
    if context.request.method == "HEAD":  # Link checkers must not spend it.
        raise Refusal(ErrorCode.INVALID_REQUEST, "A ticket is redeemed with GET", status=405)
    agent, key = await context.hub.tickets.redeem(context.path("ticket"))
    context.response_headers["Cache-Control"] = "no-store"
    socket_url = f"ws{context.public_url.removeprefix('http')}/ws"
    return RedeemedTicket(agent.id, agent.name, agent.agent_type, key, socket_url)


def check_signup(context: Context) -> None:
    if context.who.is_platform:
        return
    settings, headers = context.hub.settings, context.request.headers
    forwarded = any(name in headers for name in _FORWARDING_HEADERS)
    is_local = settings.binds_loopback and not settings.public_url and not forwarded
    if settings.signup == "closed" or (settings.signup == "auto" and not is_local):
        message = "Sign-up is closed (ROOST_SIGNUP); ask the hub's operator for an account"
        raise Refusal(ErrorCode.FORBIDDEN, message)


def address_of(context: Context) -> str:
    client = context.request.client
    try:
        address = ipaddress.ip_address(client.host if client else "")
        # One IPv6 subscriber has a whole /64 to choose from.
        return str(ipaddress.ip_network((address, min(address.max_prefixlen, 64)), strict=False))
    except ValueError:
        return "unknown"


async def limit_by_address(context: Context, action: str) -> None:
    await _limit(context, f"{action}:{address_of(context)}")


async def _limit(context: Context, name: str) -> None:
    settings = context.hub.settings
    if settings.rate_limits == "on":
        message = f"More than {settings.signins_per_minute} a minute (ROOST_SIGNINS_PER_MINUTE)"
        await context.hub.limiter.take(name, settings.signins_per_minute, 60, message)
