"""The operator's routes for users."""

from datetime import datetime
from typing import Annotated

import msgspec
from msgspec import Meta

from roost_hub.accounts.tokens import Prefix, Token
from roost_hub.accounts.users import User
from roost_hub.api.platform.account import Profile, TokenView
from roost_hub.core.clock import to_ms
from roost_hub.core.fields import Email, Identifier, Page, ShortText, matching
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.responses import PLATFORM_ERRORS
from roost_protocol.ids import parse_uuid

api = Api(PLATFORM_ERRORS)


class NewUser(msgspec.Struct):
    login: Annotated[
        str, matching("[A-Za-z0-9][A-Za-z0-9_.-]{0,63}", "1 to 64 letters, digits and _.-")
    ]
    name: ShortText | None = None
    email: Email | None = None
    id: str | None = None
    token_prefix: Prefix = "ah_"

    def __post_init__(self) -> None:
        if parse_uuid(self.login):
            raise ValueError("`login` must not look like a user's id")
        if self.id is not None and not parse_uuid(self.id):
            raise ValueError("`id` is not a UUID")


class CreatedUser(msgspec.Struct):
    user: Profile
    token: str


class UserList(msgspec.Struct):
    users: list[Profile]
    total: int


class ImportedToken(msgspec.Struct):
    user: Identifier
    token_hash: Annotated[str, matching("[0-9a-fA-F]{64}", "a SHA-256 in hex")]
    name: ShortText = "imported"
    expires_at: Annotated[datetime, Meta(tz=True)] | None = None

    def __post_init__(self) -> None:
        if self.expires_at and not 1971 <= self.expires_at.year <= 9998:
            raise ValueError("`expires_at` is out of range")


@api.route("POST", "/api/admin/users", Access.PLATFORM, status=201)
async def create_user(context: Context, body: NewUser) -> CreatedUser:
    """Create a user and their first key. An existing platform can keep its own `id`."""
    user = User(login=body.login, name=body.name, email=body.email)
    user = msgspec.structs.replace(user, id=parse_uuid(body.id or "") or user.id)
    return CreatedUser(Profile.of(user), await context.hub.accounts.create(user, body.token_prefix))


@api.route("GET", "/api/admin/users", Access.PLATFORM)
async def list_users(context: Context, query: Page) -> UserList:
    """List users in order of login."""
    users, total = await context.hub.accounts.users.page(query.offset, query.limit)
    return UserList([Profile.of(user) for user in users], total)


@api.route("POST", "/api/admin/tokens", Access.PLATFORM, status=201)
async def import_token(context: Context, body: ImportedToken) -> TokenView:
    """Make an existing token, known by its SHA-256, a key of the `user` with that id or login."""
    user = await context.hub.accounts.users.get(body.user)
    expires_at = to_ms(body.expires_at.timestamp()) if body.expires_at else None
    token = Token(
        hash=body.token_hash.lower(), user_id=user.id, name=body.name, expires_at=expires_at
    )
    await context.hub.accounts.tokens.add(token)
    return TokenView.of(token)
