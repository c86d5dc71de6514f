"""Routes for a user's own profile and tokens."""

from typing import Self

import msgspec

from roost_hub.accounts.inputs import NewToken, ProfileChanges
from roost_hub.accounts.service import Accounts
from roost_hub.accounts.tokens import Token, Tokens
from roost_hub.accounts.users import User, Users
from roost_hub.api.relay.agents import ConnectedAgents
from roost_hub.core.clock import iso
from roost_hub.core.fields import given_fields
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.responses import PLATFORM_ERRORS, Success

api = Api(PLATFORM_ERRORS, "Accounts")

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
async def profile(context: Context, users: Users) -> Profile:
    """The signed-in user. A key for one agent is not shown the private address."""
    user = await users.get(context.who.user_id)
    return Profile.of(msgspec.structs.replace(user, email=None) if context.who.only_agent else user)


@api.route("PATCH", "/api/user/profile", Access.ACCOUNT)
async def update_profile(context: Context, body: ProfileChanges, users: Users) -> Profile:
    """Change the profile. `email` here is the public address, `author_email`."""
    return Profile.of(await users.update(context.who.user_id, given_fields(body)))


@api.route("POST", _TOKENS, Access.ACCOUNT, status=201)
async def create_token(context: Context, body: NewToken, tokens: Tokens) -> TokenView:
    """Make another key for the account."""
    return TokenView.of(*await tokens.issue(context.who.user_id, body.prefix, body.name))


@api.route("GET", _TOKENS, Access.ACCOUNT)
async def list_tokens(context: Context, tokens: Tokens) -> TokenList:
    """List the user's keys, without their secrets."""
    return TokenList([TokenView.of(each) for each in await tokens.of_user(context.who.user_id)])


@api.route("DELETE", _TOKENS + "/{token_id}", Access.ACCOUNT)
async def revoke_token(context: Context, accounts: Accounts) -> Success:
    """Revoke a key, and close the sockets that logged in with it."""
    await accounts.revoke(await accounts.own_token(context.who, context.path("token_id")))
    return Success()


@api.route("GET", _TOKENS + "/{token_id}/agents", Access.ACCOUNT)
async def token_agents(context: Context, accounts: Accounts) -> ConnectedAgents:
    """The agents that are connected with a key."""
    token = await accounts.own_token(context.who, context.path("token_id"))
    return ConnectedAgents.of(await accounts.connected_agents(token.hash))
