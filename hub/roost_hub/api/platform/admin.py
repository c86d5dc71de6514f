"""The operator's routes for users."""

from datetime import datetime
from typing import Annotated

import msgspec
from msgspec import Meta

from roost_hub.accounts.inputs import NewUser
from roost_hub.accounts.service import Accounts
from roost_hub.accounts.tokens import Token, Tokens
from roost_hub.accounts.users import Users
from roost_hub.api.platform.account import Profile, TokenView
from roost_hub.core.clock import to_ms
from roost_hub.core.fields import Identifier, Page, ShortText, matching
from roost_hub.web.access import Access
from roost_hub.web.api import Api
from roost_hub.web.responses import PLATFORM_ERRORS

api = Api(PLATFORM_ERRORS, "Accounts")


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
async def create_user(body: NewUser, accounts: Accounts) -> CreatedUser:
    """Create a user and their first key. An existing platform can keep its own `id`."""
    user, token = await accounts.create(body)
    return CreatedUser(Profile.of(user), token)


@api.route("GET", "/api/admin/users", Access.PLATFORM)
async def list_users(query: Page, users: Users) -> UserList:
    """List users in order of login."""
    found, total = await users.page(query.offset, query.limit)
    return UserList([Profile.of(user) for user in found], total)


@api.route("POST", "/api/admin/tokens", Access.PLATFORM, status=201)
async def import_token(body: ImportedToken, users: Users, tokens: Tokens) -> TokenView:
    """Make an existing token, known by its SHA-256, a key of the `user` with that id or login."""
    user = await users.get(body.user)
    expires_at = to_ms(body.expires_at.timestamp()) if body.expires_at else None
    token = Token(
        hash=body.token_hash.lower(), user_id=user.id, name=body.name, expires_at=expires_at
    )
    await tokens.add(token)
    return TokenView.of(token)
