"""Routes for a user's own profile and tokens."""

from typing import Self

import msgspec
from msgspec import UNSET, UnsetType

from roost_hub.accounts.tokens import Prefix, Token
from roost_hub.accounts.users import User
from roost_hub.api.relay.agents import ConnectedAgents
from roost_hub.core.clock import iso
from roost_hub.core.errors import Refusal
from roost_hub.core.fields import Email, ShortText, given_fields
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.responses import PLATFORM_ERRORS, Success
from roost_protocol.codes import ErrorCode

api = Api(PLATFORM_ERRORS)

_TOKENS = "/api/settings/cli-tokens"


class Profile(msgspec.Struct):
    id: str
    login: str
    name: str | None
    email: str | None
    author_email: str | None
    require_approval: bool
    created_at: str

    @classmethod
    def of(cls, user: User) -> Self:
        return cls(**{**msgspec.structs.asdict(user), "created_at": iso(user.created_at)})


class ProfileChanges(msgspec.Struct):
    name: ShortText | UnsetType | None = UNSET
    author_email: Email | UnsetType | None = msgspec.field(name="email", default=UNSET)
    require_approval: bool | UnsetType = UNSET


class NewToken(msgspec.Struct):
    name: ShortText = ""
    prefix: Prefix = "ah_"


class TokenView(msgspec.Struct, omit_defaults=True):
    id: str
    name: str
    created_at: str
    agent_id: str | None = None
    expires_at: str | None = None
    token: str | None = None
    """The secret, given only when it is made."""

    @classmethod
    def of(cls, token: Token, secret: str | None = None) -> Self:
        expires_at = iso(token.expires_at) if token.expires_at else None
        return cls(token.id, token.name, iso(token.created_at), token.agent_id, expires_at, secret)


class TokenList(msgspec.Struct):
    tokens: list[TokenView]


@api.route("GET", "/api/user/profile", Access.USER)
async def profile(context: Context) -> Profile:
    """The signed-in user. A key for one agent is not shown the private address."""
    user = await context.hub.accounts.users.get(context.who.user_id)
    return Profile.of(msgspec.structs.replace(user, email=None) if context.who.only_agent else user)


@api.route("PATCH", "/api/user/profile", Access.ACCOUNT)
async def update_profile(context: Context, body: ProfileChanges) -> Profile:
    """Change the profile. `email` here is the public address, `author_email`."""
    users = context.hub.accounts.users
    return Profile.of(await users.update(context.who.user_id, given_fields(body)))


@api.route("POST", _TOKENS, Access.ACCOUNT, status=201)
async def create_token(context: Context, body: NewToken) -> TokenView:
    """Make another key for the account."""
    tokens = context.hub.accounts.tokens
    return TokenView.of(*await tokens.issue(context.who.user_id, body.prefix, body.name))


@api.route("GET", _TOKENS, Access.ACCOUNT)
async def list_tokens(context: Context) -> TokenList:
    """List the user's keys, without their secrets."""
    tokens = await context.hub.accounts.tokens.of_user(context.who.user_id)
    return TokenList([TokenView.of(token) for token in tokens])


@api.route("DELETE", _TOKENS + "/{token_id}", Access.ACCOUNT)
async def revoke_token(context: Context) -> Success:
    """Revoke a key, and close the sockets that logged in with it."""
    await context.hub.accounts.revoke(await _own_token(context))
    return Success()


@api.route("GET", _TOKENS + "/{token_id}/agents", Access.ACCOUNT)
async def token_agents(context: Context) -> ConnectedAgents:
    """The agents that are connected with a key."""
    token = await _own_token(context)
    return ConnectedAgents.of(await context.hub.accounts.connected_agents(token.hash))


async def _own_token(context: Context) -> Token:
    token_id = context.path("token_id").lower()
    if token := await context.hub.accounts.tokens.find(context.who.user_id, token_id):
        return token
    raise Refusal(ErrorCode.NOT_FOUND, "You have no such token")
