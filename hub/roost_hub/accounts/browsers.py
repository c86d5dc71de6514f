"""Browsers that are signed in to the console, and the one-time links that sign one in."""

import hmac
import secrets

import msgspec

from roost_hub.accounts.tokens import hash_token
from roost_hub.core.settings import Settings
from roost_hub.store.client import Store

SESSION_SECONDS = 14 * 86400
LINK_SECONDS = 15 * 60


class SignIn(msgspec.Struct, frozen=True):
    """Who a browser is signed in as: an account, the operator, or both."""

    user_id: str = ""
    key_hash: str = ""
    """The hash of the key that was used to sign in. Revoking that key signs the browser out."""
    expires_at: int | None = None
    is_operator: bool = False


class _Record(msgspec.Struct):
    sign_in: SignIn
    mac: str = msgspec.field(name="seal")
    """An HMAC under the platform secret, so that changing that secret signs the operator out."""


class Browsers:
    """Stores sign-ins. The authenticator decides whether one that is found is still valid."""

    def __init__(self, store: Store, settings: Settings) -> None:
        self._store = store
        self._platform_secret = settings.platform_secret.encode()

    async def open(self, sign_in: SignIn) -> str:
        """Start a session, and return the secret for its cookie."""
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
        record = msgspec.json.encode(_Record(sign_in, self._mac(secret)))
        await self._store.command("SET", self._key(secret), record, "EX", seconds)
        return secret

    async def _read(self, prefix: str, secret: str) -> SignIn | None:
        stored = secret.startswith(prefix) and await self._store.command("GET", self._key(secret))
        if not stored:
            return None
        record = msgspec.json.decode(stored, type=_Record)
        found = record.sign_in
        is_operator = found.is_operator and hmac.compare_digest(record.mac, self._mac(secret))
        return msgspec.structs.replace(found, is_operator=is_operator)

    def _mac(self, secret: str) -> str:
        return hmac.digest(self._platform_secret, secret.encode(), "sha256").hex()

    def _key(self, secret: str) -> str:
        return self._store.key(f"browser:{hash_token(secret)}")
