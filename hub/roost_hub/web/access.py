"""Who is asking, and whether that is enough for a route."""

import enum
import hmac
from dataclasses import dataclass

from starlette.datastructures import Headers

from roost_hub.accounts.tokens import Token
from roost_hub.calls.model import PLATFORM
from roost_hub.errors import Refusal
from roost_hub.hub import Hub
from roost_protocol.codes import ErrorCode


class Access(enum.Enum):
    OPEN = enum.auto()
    PLATFORM = enum.auto()
    """The platform secret."""
    USER = enum.auto()
    """A user's token, or the platform secret with the user named in `X-On-Behalf-Of`."""
    USER_OR_PLATFORM = enum.auto()


@dataclass(frozen=True)
class Principal:
    is_platform: bool = False
    user_id: str = ""
    token: Token | None = None

    @property
    def caller(self) -> str:
        """The name under which its calls are recorded."""
        return self.user_id or PLATFORM


async def identify(hub: Hub, headers: Headers, access: Access, refusal: ErrorCode) -> Principal:
    """Raises a Refusal with the code `refusal` unless the credentials satisfy `access`."""
    if access is Access.OPEN:
        return Principal()

    secret = headers.get("x-platform-secret")
    is_platform = secret is not None
    if secret is not None:
        if not hmac.compare_digest(secret.encode("latin-1"), hub.settings.platform_secret.encode()):
            raise Refusal(refusal, "X-Platform-Secret is not this hub's secret")
    elif access is Access.PLATFORM:
        raise Refusal(refusal, "This route needs the X-Platform-Secret header")
    if access is Access.PLATFORM:
        return Principal(is_platform)

    scheme, _, bearer = headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        if token := await hub.accounts.tokens.authenticate(bearer):
            return Principal(is_platform, token.user_id, token)
        raise Refusal(refusal, "The token is unknown or revoked")
    if is_platform and (name := headers.get("x-on-behalf-of")):
        if user := await hub.accounts.users.find(name):
            return Principal(is_platform, user.id)
        raise Refusal(ErrorCode.NOT_FOUND, "X-On-Behalf-Of names no user")
    if is_platform and access is Access.USER_OR_PLATFORM:
        return Principal(is_platform)
    if is_platform:
        raise Refusal(refusal, "This route acts for a user; name one in X-On-Behalf-Of")
    raise Refusal(refusal, "This route needs the header Authorization: Bearer <token>")
