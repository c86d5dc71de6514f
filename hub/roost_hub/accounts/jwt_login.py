"""Signing in with a JWT from the operator's identity provider."""

import asyncio
import contextlib
import logging
import math
import time
import uuid
from typing import Any

import httpx
import jwt

from roost_hub.accounts.tokens import Token, hash_token
from roost_hub.accounts.users import User, Users
from roost_hub.core.errors import NotAuthenticated, Refusal
from roost_hub.core.settings import Settings
from roost_protocol.codes import ErrorCode
from roost_protocol.ids import parse_uuid
from roost_protocol.text import well_formed

logger = logging.getLogger(__name__)

# The settings choose the algorithms, never the token. Otherwise a token could be signed with a
# public key as the shared secret.
_SHARED_SECRET_ALGORITHMS = ["HS256", "HS384", "HS512"]
_PUBLIC_KEY_ALGORITHMS = [
    *(f"{k}{n}" for k in ("RS", "PS", "ES") for n in (256, 384, 512)),
    "EdDSA",
]
_CLOCK_LEEWAY = 30
_KEYS_FRESH_FOR = 300
# Limits fetches, since anybody can present a token with an unknown key id.
_MIN_FETCH_INTERVAL = 5


class JwtLogin:
    def __init__(self, settings: Settings, users: Users) -> None:
        self._settings = settings
        self._users = users
        self._keys: list[jwt.PyJWK] = []
        self._fetched_at = -math.inf
        self._fetching = asyncio.Lock()

    async def authenticate(self, secret: str) -> Token | None:
        try:
            claims = await self._verify(secret)
        except (jwt.PyJWTError, ValueError, TypeError, OverflowError, RecursionError):
            return None
        # Supabase gives such a token to anybody who asks.
        if claims.get("is_anonymous") in (True, "true") and self._settings.jwt_anonymous == "off":
            raise NotAuthenticated("The hub takes no anonymous sign-ins (ROOST_JWT_ANONYMOUS)")
        user = await self._user_for(claims) if claims["sub"] else None
        return Token(hash=hash_token(secret), user_id=user.id, external=True) if user else None

    async def _verify(self, secret: str) -> dict[str, Any]:
        settings = self._settings
        key = settings.jwt_secret or await self._public_key(jwt.get_unverified_header(secret))
        return jwt.decode(
            secret,
            key,
            algorithms=_SHARED_SECRET_ALGORITHMS if settings.jwt_secret else _PUBLIC_KEY_ALGORITHMS,
            audience=settings.jwt_audience,
            issuer=settings.jwt_issuer or None,
            leeway=_CLOCK_LEEWAY,
            options={"require": ["exp", "aud", "sub"]},
        )

    async def _public_key(self, header: dict[str, Any]) -> jwt.PyJWK:
        def matching() -> jwt.PyJWK | None:
            return next(
                (key for key in self._keys if header.get("kid") in (key.key_id, None)), None
            )

        def age() -> float:
            return time.monotonic() - self._fetched_at

        if not matching() or age() > _KEYS_FRESH_FOR:
            async with self._fetching:
                if age() > _MIN_FETCH_INTERVAL:
                    await self._fetch_keys()
        if not self._keys:
            message = "The identity provider's keys cannot be fetched (ROOST_JWKS_URL)"
            raise Refusal(ErrorCode.AGENT_UNAVAILABLE, message, _MIN_FETCH_INTERVAL)
        if key := matching():
            return key
        raise jwt.InvalidKeyError

    async def _fetch_keys(self) -> None:
        """On failure the last keys stay in use."""
        try:
            async with httpx.AsyncClient(
                timeout=self._settings.outbound_timeout, trust_env=False
            ) as http:
                response = (await http.get(self._settings.jwks_url)).raise_for_status()
            self._keys = jwt.PyJWKSet.from_json(response.text).keys
        except (httpx.HTTPError, jwt.PyJWTError, ValueError, AttributeError) as error:
            logger.warning("ROOST_JWKS_URL could not be read (%s)", type(error).__name__)
        self._fetched_at = time.monotonic()

    async def _user_for(self, claims: dict[str, Any]) -> User | None:
        """Find or create the user by `sub`. Matching a name or email would allow impersonation."""
        subject = well_formed(claims["sub"])
        user_id = parse_uuid(subject) or str(uuid.uuid5(uuid.NAMESPACE_URL, f"roost:jwt:{subject}"))
        if user := await self._users.find(user_id):
            return user
        name, email, wanted = (
            well_formed(value[:254]) if isinstance(value, str) else None
            for value in map(claims.get, ("name", "email", "preferred_username"))
        )
        login = await self._users.free_login((wanted or email or "").partition("@")[0])
        with contextlib.suppress(Refusal):  # Another request may have just made the same user.
            await self._users.add(User(id=user_id, login=login, name=name, email=email))
        return await self._users.find(user_id)
