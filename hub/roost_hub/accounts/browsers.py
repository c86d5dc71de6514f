"""Browsers that are signed in to the console, and the one-time links that sign one in."""

import hmac
import secrets

import msgspec

from roost_hub.accounts.tokens import Tokens, hash_token
from roost_hub.core.clock import now_ms
from roost_hub.core.settings import Settings
from roost_hub.store.client import Store

SESSION_SECONDS = 14 * 86400
LINK_SECONDS = 15 * 60


class SignIn(msgspec.Struct, frozen=True):
    """An account, the operator, or both at once."""

    user_id: str = ""
    key_hash: str = ""
    """Of the key that opened the account. Revoking it signs the browser out."""
    expires_at: int | None = None
    is_operator: bool = False


class _Record(msgspec.Struct):
    sign_in: SignIn
    seal: str
    """Made with the platform secret, so that a new secret signs the operator out."""


class Browsers:
    def __init__(self, store: Store, tokens: Tokens, settings: Settings) -> None:
        self._store = store
        self._tokens = tokens
        self._platform_secret = settings.platform_secret.encode()

    async def open(self, sign_in: SignIn) -> str:
        """The secret for a cookie."""
        return await self._issue("bs_", sign_in, SESSION_SECONDS)

    async def find(self, cookie: str) -> SignIn | None:
        return await self._read("bs_", cookie)

    async def close(self, cookie: str) -> None:
        await self._store.command("DEL", self._key(cookie))

    async def issue_link(self, sign_in: SignIn) -> str:
        return await self._issue("bl_", sign_in, LINK_SECONDS)

    async def find_link(self, link: str) -> SignIn | None:
        return await self._read("bl_", link)

    async def spend_link(self, link: str) -> SignIn | None:
        found = await self.find_link(link)
        return found if found and await self._store.command("DEL", self._key(link)) else None

    async def _issue(self, prefix: str, sign_in: SignIn, seconds: int) -> str:
        secret = prefix + secrets.token_hex(24)
        record = msgspec.json.encode(_Record(sign_in, self._seal(secret)))
        await self._store.command("SET", self._key(secret), record, "EX", seconds)
        return secret

    async def _read(self, prefix: str, secret: str) -> SignIn | None:
        stored = secret.startswith(prefix) and await self._store.command("GET", self._key(secret))
        if not stored:
            return None
        record = msgspec.json.decode(stored, type=_Record)
        found = record.sign_in
        is_operator = found.is_operator and hmac.compare_digest(record.seal, self._seal(secret))
        if found.user_id and await self._key_holds(found):
            return msgspec.structs.replace(found, is_operator=is_operator)
        return SignIn(is_operator=True) if is_operator else None

    async def _key_holds(self, sign_in: SignIn) -> bool:
        has_expired = sign_in.expires_at is not None and sign_in.expires_at <= now_ms()
        return not has_expired and not await self._tokens.is_revoked(sign_in.key_hash)

    def _seal(self, secret: str) -> str:
        return hmac.digest(self._platform_secret, secret.encode(), "sha256").hex()

    def _key(self, secret: str) -> str:
        return self._store.keys.browser(hash_token(secret))
