"""API tokens. The store holds only their hashes."""

import asyncio
import hashlib
import secrets
import uuid
from typing import Literal

import msgspec

from roost_hub.core.clock import now_ms
from roost_hub.core.errors import Refusal
from roost_hub.core.settings import Settings
from roost_hub.store.client import Store
from roost_hub.store.script import Script
from roost_protocol.codes import ErrorCode

# Version 1 clients keep only an `sb_` token, version 2 clients only an `ah_` one.
Prefix = Literal["ah_", "sb_"]

# A revoked token is marked, not deleted, since a missing record may just be a store that lost
# data. The mark must outlast any time that a node could be cut off from the store.
_REVOKED_MARK_SECONDS = 30 * 86400


class Token(msgspec.Struct, frozen=True, kw_only=True):
    id: str = msgspec.field(default_factory=lambda: str(uuid.uuid4()))
    hash: str
    user_id: str
    name: str = ""
    created_at: int = msgspec.field(default_factory=now_ms)
    agent_id: str | None = None
    """Set if the token acts for this one agent, rather than for the whole account."""
    expires_at: int | None = None
    revoked: bool = False
    external: bool = False
    """True for an identity provider's JWT, which is not in the store."""

    @property
    def valid(self) -> bool:
        return not self.revoked and (self.expires_at is None or now_ms() < self.expires_at)


class _Indexed(msgspec.Struct):
    outcome: Literal["added", "over_quota"]


class _IndexToken(Script[_Indexed]):
    """Checks a user's quota, and adds a token to the index of that user's tokens."""

    file = "index_token.lua"
    id: str
    hash: str
    quota: int


def hash_token(secret: str) -> str:
    return hashlib.sha256(secret.strip().encode()).hexdigest()


class _RevokeToken(Script[None]):
    """Replace a token's record with the mark of its revocation, also in a full store."""

    file = "revoke_token.lua"
    mark: bytes
    seconds: int


class Tokens:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store = store
        self._quota = settings.quota(settings.max_tokens_per_user)

    async def issue(
        self,
        user_id: str,
        prefix: Prefix | Literal["mb_"],
        name: str = "",
        agent_id: str | None = None,
    ) -> tuple[Token, str]:
        """Returns the record and the secret. The secret cannot be retrieved later."""
        secret = prefix + secrets.token_hex(16 if prefix == "mb_" else 24)  # As clients expect.
        token = Token(hash=hash_token(secret), user_id=user_id, name=name, agent_id=agent_id)
        await self.add(token)
        return token, secret

    async def add(self, token: Token) -> None:
        # Index it first, so that a crash cannot leave a valid token that its user cannot revoke.
        key = self._index_key(token.user_id)
        indexed = await self._store.run(key, _IndexToken(token.id, token.hash, self._quota))
        if indexed.outcome == "over_quota":
            raise self._over_quota()
        record = msgspec.json.encode(token)
        if not await self._store.command("SETNX", self._record_key(token.hash), record):
            await self._store.command("HDEL", key, token.id)
            raise Refusal(ErrorCode.CONFLICT, "That token is known already, or was revoked")

    async def check_room(self, user_id: str) -> None:
        if await self._store.command("HLEN", self._index_key(user_id)) >= self._quota:
            raise self._over_quota()

    def _over_quota(self) -> Refusal:
        message = f"A user may have {self._quota} tokens (ROOST_MAX_TOKENS_PER_USER)"
        return Refusal(ErrorCode.QUOTA_EXCEEDED, message)

    async def authenticate(self, secret: str) -> Token | None:
        token = await self._read(hash_token(secret))
        return token if token and token.valid else None

    async def is_revoked(self, token_hash: str) -> bool:
        token = await self._read(token_hash)
        return token is not None and not token.valid

    async def find(self, user_id: str, token_id: str) -> Token | None:
        token_hash = await self._store.command("HGET", self._index_key(user_id), token_id)
        token = await self._read(token_hash.decode()) if token_hash else None
        return token if token and token.id == token_id else None

    async def of_user(self, user_id: str) -> list[Token]:
        hashes = await self._store.command("HVALS", self._index_key(user_id))
        tokens = await asyncio.gather(*(self._read(each.decode()) for each in hashes))
        return sorted(
            (t for t in tokens if t and t.user_id == user_id and not t.revoked),
            key=lambda t: t.created_at,
        )

    async def mark_revoked(self, token: Token) -> None:
        mark = msgspec.json.encode(msgspec.structs.replace(token, revoked=True))
        key = self._record_key(token.hash)
        await self._store.run(key, _RevokeToken(mark, _REVOKED_MARK_SECONDS))

    async def unlist(self, token: Token) -> None:
        await self._store.command("DEL", self._agents_key(token.hash))
        await self._store.command("HDEL", self._index_key(token.user_id), token.id)

    async def note_login(self, token_hash: str, agent_id: str) -> None:
        await self._store.command("SADD", self._agents_key(token_hash), agent_id)

    async def forget_logins(self, user_id: str, agent_id: str) -> None:
        hashes = await self._store.command("HVALS", self._index_key(user_id))
        keys = [self._agents_key(each.decode()) for each in hashes]
        await asyncio.gather(*(self._store.command("SREM", key, agent_id) for key in keys))

    async def agents_ever_logged_in(self, token_hash: str) -> list[str]:
        """The agents that have logged in with the token. Presence says which still use it."""
        members = await self._store.command("SMEMBERS", self._agents_key(token_hash))
        return sorted(member.decode() for member in members)

    async def _read(self, token_hash: str) -> Token | None:
        record = await self._store.command("GET", self._record_key(token_hash))
        return msgspec.json.decode(record, type=Token) if record else None

    def _record_key(self, token_hash: str) -> str:
        return self._store.key(f"t:{token_hash}")

    def _agents_key(self, token_hash: str) -> str:
        return self._store.key(f"t:{token_hash}", "agents")

    def _index_key(self, user_id: str) -> str:
        return self._store.key(f"u:{user_id}", "tokens")
