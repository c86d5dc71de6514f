"""Who is asking, and whether that is enough for a route."""

import enum
import hmac

from starlette.datastructures import Headers

from roost_hub.accounts.principal import Principal
from roost_hub.core.errors import Refusal
from roost_hub.server.hub import Hub
from roost_protocol.codes import ErrorCode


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


def needs_account_key() -> Refusal:
    message = "This needs an account's key, not one agent's; `roost login --force` gets one"
    return Refusal(ErrorCode.FORBIDDEN, message)


def is_platform_secret(hub: Hub, header: str) -> bool:
    return hmac.compare_digest(header.encode("latin-1"), hub.settings.platform_secret.encode())


async def identify(hub: Hub, headers: Headers, access: Access, refusal: ErrorCode) -> Principal:
    """Raises a Refusal with the code `refusal` unless the credentials satisfy `access`."""
    if access is Access.OPEN:
        return Principal()

    secret = headers.get("x-platform-secret")
    is_platform = secret is not None
    if secret is not None:
        if not is_platform_secret(hub, secret):
            raise Refusal(refusal, "X-Platform-Secret is not this hub's secret")
    elif access is Access.PLATFORM:
        raise Refusal(refusal, "This route needs the X-Platform-Secret header")
    if access is Access.PLATFORM:
        return Principal(is_platform)

    scheme, _, bearer = headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        token = await hub.accounts.authenticate(bearer)
        if token is None:
            raise Refusal(refusal, "The token is unknown, expired or revoked")
        if token.agent_id and access is Access.ACCOUNT:
            raise needs_account_key()
        return Principal.holding(token, is_platform=is_platform)
    if is_platform and (name := headers.get("x-on-behalf-of")):
        if user := await hub.accounts.users.find(name):
            return Principal(is_platform, user.id)
        raise Refusal(ErrorCode.NOT_FOUND, "X-On-Behalf-Of names no user")
    if access is Access.OPTIONAL or (is_platform and access is Access.USER_OR_PLATFORM):
        return Principal(is_platform)
    if is_platform:
        raise Refusal(refusal, "This route acts for a user; name one in X-On-Behalf-Of")
    raise Refusal(refusal, "This route needs the header Authorization: Bearer <token>")
