"""Routes for users and their tokens."""

from typing import Annotated, Self

import msgspec
from msgspec import Meta

from roost_hub.accounts.tokens import Prefix, Token
from roost_hub.accounts.users import User
from roost_hub.clock import iso
from roost_hub.errors import Refusal
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.fields import END, Page, ShortText
from roost_hub.web.responses import PLATFORM_ERRORS, Success
from roost_protocol.codes import ErrorCode
from roost_protocol.ids import parse_uuid

api = Api(PLATFORM_ERRORS)

Email = Annotated[str, Meta(max_length=254, pattern=rf"^[^@\s]+@[^@\s]+{END}")]


class NewUser(msgspec.Struct):
    login: Annotated[str, Meta(pattern=rf"^[A-Za-z0-9][A-Za-z0-9_.-]{{0,63}}{END}")]
    email: Email | None = None
    token_prefix: Prefix = "ah_"

    def __post_init__(self) -> None:
        if parse_uuid(self.login):
            raise ValueError("`login` must not look like a user's id")


class UserView(msgspec.Struct):
    id: str
    login: str
    email: str | None
    created_at: str

    @classmethod
    def of(cls, user: User) -> Self:
        return cls(user.id, user.login, user.email, iso(user.created_at))


class CreatedUser(msgspec.Struct):
    user: UserView
    token: str


class UserList(msgspec.Struct):
    users: list[UserView]
    total: int


class NewToken(msgspec.Struct):
    name: ShortText = ""
    prefix: Prefix = "ah_"


class TokenView(msgspec.Struct, omit_defaults=True):
    id: str
    name: str
    created_at: str
    token: str | None = None
    """The secret, given only when it is made."""

    @classmethod
    def of(cls, token: Token, secret: str | None = None) -> Self:
        return cls(token.id, token.name, iso(token.created_at), secret)


class TokenList(msgspec.Struct):
    tokens: list[TokenView]


@api.route("POST", "/api/admin/users", Access.PLATFORM, status=201)
async def create_user(context: Context, body: NewUser) -> CreatedUser:
    """Create a user and their first token."""
    user = User(login=body.login, email=body.email)
    token = await context.hub.accounts.create(user, body.token_prefix)
    return CreatedUser(UserView.of(user), token)


@api.route("GET", "/api/admin/users", Access.PLATFORM)
async def list_users(context: Context, query: Page) -> UserList:
    """List users in order of login."""
    users, total = await context.hub.accounts.users.page(query.offset, query.limit)
    return UserList([UserView.of(user) for user in users], total)


@api.route("GET", "/api/user/profile", Access.USER)
async def profile(context: Context) -> UserView:
    """The signed-in user."""
    if user := await context.hub.accounts.users.find(context.who.user_id):
        return UserView.of(user)
    raise Refusal(ErrorCode.NOT_FOUND, "The token's user does not exist")


@api.route("POST", "/api/settings/cli-tokens", Access.USER, status=201)
async def create_token(context: Context, body: NewToken) -> TokenView:
    """Make another token."""
    tokens = context.hub.accounts.tokens
    return TokenView.of(*await tokens.issue(context.who.user_id, body.prefix, body.name))


@api.route("GET", "/api/settings/cli-tokens", Access.USER)
async def list_tokens(context: Context) -> TokenList:
    """List the user's tokens, without their secrets."""
    tokens = await context.hub.accounts.tokens.of_user(context.who.user_id)
    return TokenList([TokenView.of(token) for token in tokens])


@api.route("DELETE", "/api/settings/cli-tokens/{token_id}", Access.USER)
async def revoke_token(context: Context) -> Success:
    """Revoke a token, and close the sockets that logged in with it."""
    accounts = context.hub.accounts
    token = await accounts.tokens.find(context.who.user_id, context.path("token_id").lower())
    if token is None:
        raise Refusal(ErrorCode.NOT_FOUND, "You have no such token")
    await accounts.revoke(token)
    return Success()
