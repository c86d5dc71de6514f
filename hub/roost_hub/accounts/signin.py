"""The ways for a user to get a credential: the device flow, tickets and browser sign-ins."""

import shlex
from typing import NamedTuple

import msgspec

from roost_hub.accounts.agent_service import AgentService
from roost_hub.accounts.authenticator import Authenticator
from roost_hub.accounts.browsers import Browsers, SignIn
from roost_hub.accounts.device import ClientInfo, Codes, DeviceLogins
from roost_hub.accounts.inputs import DeviceDecision
from roost_hub.accounts.policy import Action, Peer, Policy
from roost_hub.accounts.principal import ANONYMOUS, Principal
from roost_hub.accounts.tickets import Tickets
from roost_hub.accounts.tokens import Prefix
from roost_hub.core.clock import iso
from roost_hub.core.errors import NotAuthenticated, Refusal
from roost_hub.core.settings import Settings
from roost_hub.store.rate_limiter import RateLimiter
from roost_protocol.codes import ErrorCode

LINK_IS_SPENT = "That link has been used or has expired. `roost console` prints a new one."


class Ticket(msgspec.Struct):
    ticket: str
    url: str
    command: str
    expires_at: str


class SignedIn(NamedTuple):
    cookie: str
    as_operator: bool


class SignInLimits:
    """Bounds how often one address or one account asks for credentials."""

    def __init__(self, limiter: RateLimiter, settings: Settings) -> None:
        self._limiter = limiter
        self._settings = settings

    async def count(self, action: str, address_or_user_id: str) -> None:
        if self._settings.rate_limits == "on":
            most = self._settings.signins_per_minute
            message = f"More than {most} a minute (ROOST_SIGNINS_PER_MINUTE)"
            await self._limiter.take(f"{action}:{address_or_user_id}", most, 60, message)


class SignInService:
    def __init__(
        self,
        authenticator: Authenticator,
        policy: Policy,
        agents: AgentService,
        devices: DeviceLogins,
        tickets: Tickets,
        browsers: Browsers,
        limits: SignInLimits,
    ) -> None:
        self._authenticator = authenticator
        self._policy = policy
        self._agents = agents
        self._devices = devices
        self._tickets = tickets
        self._browsers = browsers
        self._limits = limits

    async def start_device(self, peer: Peer, client: ClientInfo) -> Codes:
        await self._limits.count("device", peer.address)
        return await self._devices.start(client)

    async def waiting_device(self, who: Principal, user_code: str) -> ClientInfo:
        await self._limits.count("approve", who.user_id)  # Codes are short enough to guess at.
        return await self._devices.describe(user_code)

    async def decide_device(self, who: Principal, decision: DeviceDecision) -> ClientInfo:
        client = await self.waiting_device(who, decision.user_code)
        await self._devices.decide(decision.user_code, who, approve=decision.approve)
        return client

    async def issue_ticket(
        self, who: Principal, agent_id: str, prefix: Prefix, public_url: str
    ) -> Ticket:
        await self._agents.managed(who, agent_id)
        _, agent = await self._authenticator.acting_as(who, agent_id)
        await self._limits.count("tickets", agent.owner_id)
        ticket, expires_at = await self._tickets.issue(agent.id, prefix, who.key_hash)
        url = f"{public_url}/api/connect/{ticket}"
        # Given the type, the command checks that it can run it before it spends the ticket.
        named = [] if agent.agent_type.startswith("-") else [agent.agent_type]
        command = shlex.join(["roost", "connect", *named, "--setup", url])
        return Ticket(ticket, url, command, iso(expires_at))

    async def issue_link(self, who: Principal) -> str:
        await self._limits.count("links", who.user_id)
        return await self._browsers.issue_link(SignIn(who.user_id, who.key_hash))

    async def linked_account(self, link: str) -> Principal:
        """Whom a link would sign in, without spending it. Anonymous if it no longer works."""
        return (await self._authenticator.browser(await self._browsers.find_link(link))).account

    async def sign_in_browser(self, peer: Peer, cookie: str, key: str, link: str) -> SignedIn:
        """Add the operator or an account to what a browser is signed in as, in a new cookie."""
        await self._limits.count("console", peer.address)
        account, operator = await self._authenticator.browser(await self._browsers.find(cookie))
        if platform := self._authenticator.platform(key.strip().encode()):
            operator = platform
        else:
            account = await (self._spend_link(link) if link else self._account_of(key))
        sign_in = SignIn(
            account.user_id, account.key_hash, account.expires_at, operator.is_platform
        )
        new_cookie = await self._browsers.open(sign_in)
        await self._browsers.close(cookie)
        return SignedIn(new_cookie, as_operator=platform is not None)

    async def _spend_link(self, link: str) -> Principal:
        account = (await self._authenticator.browser(await self._browsers.spend_link(link))).account
        if account == ANONYMOUS:
            raise NotAuthenticated(LINK_IS_SPENT)
        return account

    async def _account_of(self, key: str) -> Principal:
        who = await self._authenticator.token(key)
        if not await self._policy.can(who, Action.MANAGE_ACCOUNT):
            message = "That key is one agent's. The console needs an account's"
            raise Refusal(ErrorCode.FORBIDDEN, message)
        return who
