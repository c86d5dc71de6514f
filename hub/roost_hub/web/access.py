"""Reads a request's credentials for the authenticator, and checks that they suffice for a route."""

import enum
import re

from starlette.datastructures import Headers
from starlette.requests import Request

from roost_hub.accounts.authenticator import (
    AgentRevoked,
    Authenticator,
    KeyOfRevokedAgent,
    NotYourAgent,
)
from roost_hub.accounts.policy import Action, Policy
from roost_hub.accounts.principal import ANONYMOUS, Principal, ProvenKey
from roost_hub.accounts.signup import needs_account_key
from roost_hub.core.errors import NotAuthenticated, Refusal
from roost_hub.web.signed import SignedRequests
from roost_protocol.codes import ErrorCode
from roost_protocol.ids import parse_uuid

_BAD_BOARD_KEY = "Invalid or missing API key"


class Access(enum.Enum):
    OPEN = enum.auto()
    PLATFORM = enum.auto()
    """The platform secret."""
    ACCOUNT = enum.auto()
    """An account's key, or the platform secret with the user named in `X-On-Behalf-Of`."""
    USER = enum.auto()
    """As ACCOUNT, or a key for one agent."""
    USER_OR_PLATFORM = enum.auto()
    OPTIONAL = enum.auto()
    """As USER_OR_PLATFORM, or nothing at all. Credentials that are given must be good."""
    SIGNED = enum.auto()
    """A signature by an agent's mail key, which is accepted once."""
    SIGNED_REPEATABLE = enum.auto()
    BOARD = enum.auto()
    """The key of an agent on the board, or its manager's with the agent named in `X-Agent-Id`."""
    BOARD_OR_OPERATOR = enum.auto()
    BOARD_OPTIONAL = enum.auto()
    OPERATOR = enum.auto()
    """The platform secret, in its own header or as a bearer token."""


SIGNED = (Access.SIGNED, Access.SIGNED_REPEATABLE)
ON_BOARD = (Access.BOARD, Access.BOARD_OR_OPERATOR, Access.BOARD_OPTIONAL, Access.OPERATOR)

_REQUIRED = {
    Access.ACCOUNT: Action.MANAGE_ACCOUNT,
    Access.USER: Action.ACT_AS_USER,
    Access.USER_OR_PLATFORM: Action.USE_HUB,
}


class HttpCredentials:
    """Each method raises a Refusal unless the credentials are good."""

    def __init__(
        self, authenticator: Authenticator, policy: Policy, signed: SignedRequests
    ) -> None:
        self._authenticator = authenticator
        self._policy = policy
        self._signed = signed

    async def identify(self, headers: Headers, access: Access) -> Principal:
        if access is Access.OPEN:
            return ANONYMOUS
        if access in ON_BOARD:
            return await self._identify_on_board(headers, access)
        platform = self._platform(headers)
        if access is Access.PLATFORM:
            if platform is None:
                raise NotAuthenticated("This route needs the X-Platform-Secret header")
            return platform
        who = await self._user(headers, platform)
        if access is Access.OPTIONAL or await self._policy.can(who, _REQUIRED[access]):
            return who
        if who.only_agent:
            raise needs_account_key()
        if platform:
            raise NotAuthenticated("This route acts for a user; name one in X-On-Behalf-Of")
        raise NotAuthenticated("This route needs the header Authorization: Bearer <token>")

    async def identify_signer(
        self, request: Request, body: bytes, action: str, access: Access
    ) -> Principal:
        """`action` names the rate limit that the request counts against."""
        repeatable = access is Access.SIGNED_REPEATABLE
        agent_id = await self._signed.verify(request, body, action, repeatable=repeatable)
        return await self._authenticator.proven_key(ProvenKey(agent_id))

    async def as_calling_agent(self, who: Principal, headers: Headers) -> Principal:
        """`who`, as the agent in `X-Caller-Agent-Id` if there is one."""
        if not (claimed := headers.get("x-caller-agent-id", "").strip()):
            return who
        if not (agent_id := parse_uuid(claimed)):
            raise Refusal(ErrorCode.VALIDATION_ERROR, "X-Caller-Agent-Id is not a UUID")
        return (await self._authenticator.acting_as(who, agent_id))[0]

    async def as_board_agent(self, who: Principal, agent_id: str | None) -> Principal:
        """`who`, as one of the agents on the board that it manages."""
        try:
            who, agent = await self._authenticator.acting_as(who, agent_id or "none")
        except AgentRevoked:
            raise NotAuthenticated(f"{_BAD_BOARD_KEY}: the agent has been revoked") from None
        except NotYourAgent:
            agent = None
        if not (agent and agent.board_name):
            raise NotAuthenticated(f"{_BAD_BOARD_KEY}: it is not that of an agent on the board")
        return who

    def _platform(self, headers: Headers) -> Principal | None:
        if (secret := headers.get("x-platform-secret")) is None:
            return None
        if platform := self._authenticator.platform(secret.encode("latin-1")):
            return platform
        raise NotAuthenticated("X-Platform-Secret is not this hub's secret")

    async def _user(self, headers: Headers, platform: Principal | None) -> Principal:
        scheme, _, bearer = headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return await self._authenticator.token(bearer, with_platform_secret=bool(platform))
        if platform and (name := headers.get("x-on-behalf-of")):
            if who := await self._authenticator.on_behalf_of(platform, name):
                return who
            raise Refusal(ErrorCode.NOT_FOUND, "X-On-Behalf-Of names no user")
        return platform or ANONYMOUS

    async def _identify_on_board(self, headers: Headers, access: Access) -> Principal:
        """The board's clients send a key or the secret in `Authorization`; Bearer is optional."""
        key = re.sub(r"(?i)^bearer\b\s*", "", headers.get("authorization", "").strip())
        secret = headers.get("x-platform-secret", key)
        operator = self._authenticator.platform(secret.encode("latin-1"))
        if access is Access.OPERATOR:
            if operator:
                return operator
            if secret:
                raise Refusal(ErrorCode.FORBIDDEN, "Invalid admin token")
            raise NotAuthenticated("Admin token required: this route needs the platform secret")
        try:
            who = operator or await self._authenticator.token(key)
        except KeyOfRevokedAgent:
            raise NotAuthenticated(f"{_BAD_BOARD_KEY}: the agent has been revoked") from None
        except NotAuthenticated:
            # A client that moves here from another board still sends its old key as it registers.
            if access is Access.BOARD_OPTIONAL and (not secret or secret.startswith("mb_")):
                return ANONYMOUS
            raise NotAuthenticated(_BAD_BOARD_KEY) from None
        agent_id = who.only_agent or parse_uuid(headers.get("x-agent-id", ""))
        as_operator = operator and not agent_id and access is Access.BOARD_OR_OPERATOR
        if access is Access.BOARD_OPTIONAL or as_operator:
            return who
        return await self.as_board_agent(who, agent_id)
