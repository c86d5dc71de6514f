"""Users."""

import secrets
import uuid
from collections.abc import Mapping

import msgspec

from roost_hub.core.clock import now_ms
from roost_hub.core.errors import Refusal
from roost_hub.store.client import Store
from roost_hub.store.old_script import Script
from roost_protocol.codes import ErrorCode
from roost_protocol.ids import slugify

_ADD = Script("accounts/add_user")
_UPDATE = Script("accounts/update_user")
_FIND = Script("accounts/find_user")
_LIST = Script("accounts/list_users")


class User(msgspec.Struct, frozen=True, kw_only=True):
    id: str = msgspec.field(default_factory=lambda: str(uuid.uuid4()))
    login: str
    name: str | None = None
    email: str | None = None
    author_email: str | None = None
    """The public address; `email` is private."""
    require_approval: bool = False
    created_at: int = msgspec.field(default_factory=now_ms)


class Users:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._key = store.keys.users

    async def add(self, user: User) -> None:
        record = msgspec.json.encode(user)
        if taken := await self._store.run_positional(
            _ADD, self._key, user.login.lower(), user.id, record
        ):
            what = f"id {user.id}" if taken == b"id" else f"login {user.login}"
            raise Refusal(ErrorCode.CONFLICT, f"The {what} is taken")

    async def free_login(self, wish: str) -> str:
        """`wish` made into a login, with a random ending if somebody has that one."""
        login = slugify(wish)[:32].strip("-") or "user"
        return f"{login}-{secrets.token_hex(3)}" if await self.find(login) else login

    async def update(self, user_id: str, changes: Mapping[str, object]) -> User:
        record = await self._store.run_positional(
            _UPDATE, self._key, user_id, msgspec.json.encode(changes)
        )
        return msgspec.json.decode(record, type=User)

    async def get(self, id_or_login: str) -> User:
        if user := await self.find(id_or_login):
            return user
        raise Refusal(ErrorCode.NOT_FOUND, "There is no such user")

    async def find(self, id_or_login: str) -> User | None:
        record = await self._store.run_positional(_FIND, self._key, id_or_login.strip().lower())
        return msgspec.json.decode(record, type=User) if record else None

    async def page(self, offset: int, limit: int) -> tuple[list[User], int]:
        """Some users in order of login, and how many there are in all."""
        total, *records = await self._store.run_positional(_LIST, self._key, offset, limit)
        return [msgspec.json.decode(record, type=User) for record in records], total
