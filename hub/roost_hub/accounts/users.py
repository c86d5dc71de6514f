"""User records, which can be found by id or by login."""

import secrets
import uuid
from collections.abc import Mapping
from typing import Literal

import msgspec
import orjson

from roost_hub.core.clock import now_ms
from roost_hub.core.errors import Refusal
from roost_hub.store.client import Store
from roost_hub.store.script import Script
from roost_protocol.codes import ErrorCode
from roost_protocol.ids import slugify


class User(msgspec.Struct, frozen=True, kw_only=True):
    id: str = msgspec.field(default_factory=lambda: str(uuid.uuid4()))
    login: str
    name: str | None = None
    email: str | None = None
    author_email: str | None = None
    """The public address; `email` is private."""
    require_approval: bool = False
    created_at: int = msgspec.field(default_factory=now_ms)


class _Added(msgspec.Struct):
    outcome: Literal["added", "id_taken", "login_taken"]


class _AddUser(Script[_Added]):
    """Claims an id and a lower-case login, and stores their user."""

    file = "add_user.lua"
    id: str
    login: str
    record: bytes


class _Stored(msgspec.Struct):
    record: str


class _UpdateUser(Script[_Stored]):
    """Reads, changes and writes a record, so that updates of different fields all take effect."""

    file = "update_user.lua"
    id: str
    changes: bytes
    """A JSON object, since a Lua table could not hold a field that is set to null."""


class _FindUser(Script[_Stored | None]):
    """Resolves a lower-case login and reads its user."""

    file = "find_user.lua"
    id_or_login: str


class _Page(msgspec.Struct):
    records: list[str]
    total: int


class _ListUsers(Script[_Page]):
    """Reads a page of users together with their total number."""

    file = "list_users.lua"
    offset: int
    limit: int


_decode_user = msgspec.json.Decoder(User).decode


class Users:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._key = store.key("users")

    async def add(self, user: User) -> None:
        script = _AddUser(user.id, user.login.lower(), msgspec.json.encode(user))
        outcome = (await self._store.run(self._key, script)).outcome
        if outcome != "added":
            what = f"id {user.id}" if outcome == "id_taken" else f"login {user.login}"
            raise Refusal(ErrorCode.CONFLICT, f"The {what} is taken")

    async def free_login(self, name: str) -> str:
        """Make `name` into a login, with a random suffix if that login is taken."""
        login = slugify(name)[:32].strip("-") or "user"
        return f"{login}-{secrets.token_hex(3)}" if await self.find(login) else login

    async def update(self, user_id: str, changes: Mapping[str, object]) -> User:
        stored = await self._store.run(self._key, _UpdateUser(user_id, orjson.dumps(dict(changes))))
        return _decode_user(stored.record)

    async def get(self, id_or_login: str) -> User:
        if user := await self.find(id_or_login):
            return user
        raise Refusal(ErrorCode.NOT_FOUND, "There is no such user")

    async def find(self, id_or_login: str) -> User | None:
        stored = await self._store.run(self._key, _FindUser(id_or_login.strip().lower()))
        return _decode_user(stored.record) if stored else None

    async def login_of(self, user_id: str) -> str | None:
        record = await self._store.command("HGET", self._key, user_id) if user_id else None
        return _decode_user(record).login if record else None

    async def page(self, offset: int, limit: int) -> tuple[list[User], int]:
        """Some users in order of login, and how many there are in all."""
        page = await self._store.run(self._key, _ListUsers(offset, limit))
        return [_decode_user(record) for record in page.records], page.total
