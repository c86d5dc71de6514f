"""Users."""

import uuid

import msgspec

from roost_hub.clock import now_ms
from roost_hub.errors import Refusal
from roost_hub.store.client import Store
from roost_hub.store.script import Script
from roost_protocol.codes import ErrorCode

_ADD = Script("accounts/add_user")
_FIND = Script("accounts/find_user")
_LIST = Script("accounts/list_users")


class User(msgspec.Struct, frozen=True, kw_only=True):
    id: str = msgspec.field(default_factory=lambda: str(uuid.uuid4()))
    login: str
    email: str | None = None
    created_at: int = msgspec.field(default_factory=now_ms)


class Users:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._key = store.keys.users

    async def add(self, user: User) -> None:
        record = msgspec.json.encode(user)
        if not await self._store.run(_ADD, self._key, user.login.lower(), user.id, record):
            raise Refusal(ErrorCode.CONFLICT, f"The login {user.login} is taken")

    async def find(self, id_or_login: str) -> User | None:
        record = await self._store.run(_FIND, self._key, id_or_login.strip().lower())
        return msgspec.json.decode(record, type=User) if record else None

    async def page(self, offset: int, limit: int) -> tuple[list[User], int]:
        """Some users in order of login, and how many there are in all."""
        total, *records = await self._store.run(_LIST, self._key, offset, limit)
        return [msgspec.json.decode(record, type=User) for record in records], total
