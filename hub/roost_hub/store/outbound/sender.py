"""Sends a delivery as a signed POST, to an address that the operator's policy allows."""

import asyncio
import contextlib
import hashlib
import hmac
import time
from collections.abc import AsyncIterator, Callable
from functools import cached_property, partial
from typing import NamedTuple

import httpx

from roost_hub.core.settings import Settings, origin_of
from roost_protocol.addresses import AddressPolicy, ForbiddenAddress, pinned


class DeliveryFailed(Exception):
    """The message never holds the URL, whose path or query may be a secret."""


class StreamedBody(NamedTuple):
    size: int
    read: Callable[[], AsyncIterator[bytes]]
    """Called once for the signature, which precedes the body, and again to send it."""


class Sender:
    def __init__(self, settings: Settings, policy: AddressPolicy) -> None:
        self._settings = settings
        self._policy = policy
        self._key = (settings.webhook_secret or settings.platform_secret).encode()

    @cached_property
    def _client(self) -> httpx.AsyncClient:
        # Connections are not reused. The pool is keyed by address, so a connection whose TLS was
        # verified for one host name could be used for another name at the same address.
        limits = httpx.Limits(max_connections=None, max_keepalive_connections=0)
        return httpx.AsyncClient(transport=httpx.AsyncHTTPTransport(limits=limits), timeout=None)

    async def check(self, url: str, *, for_operator: bool = True) -> None:
        """Raises ValueError if `url` is malformed, or resolves to a forbidden address."""
        try:
            with contextlib.suppress(OSError):  # The name may resolve by the time it is needed.
                async with asyncio.timeout(self._settings.store_timeout):
                    await self._resolve(url, for_operator=for_operator)
        except httpx.InvalidURL as error:
            raise ValueError(str(error)) from None
        except ForbiddenAddress as error:
            settings = "ROOST_CALLBACK_ORIGINS or " * for_operator + "ROOST_OUTBOUND_NETWORKS"
            raise ValueError(f"{error}; the operator can allow it in {settings}") from None

    async def post(
        self, delivery_id: str, url: str, body: bytes | StreamedBody, secret: str | None = None
    ) -> None:
        """Raises DeliveryFailed unless the answer is a 2xx. Redirects are not followed."""
        try:
            async with asyncio.timeout(self._settings.outbound_timeout) as timeout:
                if isinstance(body, StreamedBody):
                    body = StreamedBody(body.size, partial(_read_untimed, body, timeout))
                addresses = await self._resolve(url, for_operator=secret is None)
                headers = await self._headers(delivery_id, url, body, secret)
                status = await self._post(url, addresses, body, headers)
        except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError, ForbiddenAddress) as error:
            raise DeliveryFailed(type(error).__name__) from None
        if not 200 <= status < 300:
            raise DeliveryFailed(f"status {status}")

    async def _resolve(self, url: str, *, for_operator: bool) -> list[str]:
        listed = origin_of(url) in self._settings.callback_origins
        trusted = for_operator and (listed or url == self._settings.status_webhook_url)
        return await self._policy.resolve(httpx.URL(url).raw_host.decode(), trusted=trusted)

    async def _post(
        self, url: str, addresses: list[str], body: bytes | StreamedBody, headers: dict[str, str]
    ) -> int:
        for address in addresses:
            with contextlib.suppress(httpx.ConnectError):
                request = pinned(httpx.URL(url), address, headers)
                content = body if isinstance(body, bytes) else body.read()
                async with self._client.stream("POST", content=content, **request) as response:
                    return response.status_code
        raise ConnectionError

    async def _headers(
        self, delivery_id: str, url: str, body: bytes | StreamedBody, secret: str | None
    ) -> dict[str, str]:
        timestamp = str(int(time.time()))
        key = self._key if secret is None else secret.encode()
        signature = hmac.new(key, f"{delivery_id}.{timestamp}.".encode(), hashlib.sha256)
        if isinstance(body, bytes):
            signature.update(body)
        else:
            async for piece in body.read():
                signature.update(piece)
        headers = {
            "Content-Length": str(len(body) if isinstance(body, bytes) else body.size),
            "Content-Type": "application/json",
            "X-Roost-Delivery": delivery_id,
            "X-Roost-Timestamp": timestamp,
            "X-Roost-Signature": "sha256=" + signature.hexdigest(),
        }
        if secret is None and origin_of(url) in self._settings.callback_origins:
            headers["X-Platform-Secret"] = self._settings.platform_secret
        return headers


async def _read_untimed(body: StreamedBody, timeout: asyncio.Timeout) -> AsyncIterator[bytes]:
    """The timeout is the receiver's, so it pauses while the hub reads its own blob store."""
    pieces, loop = body.read(), asyncio.get_running_loop()
    while True:
        remaining = (timeout.when() or 0) - loop.time()
        timeout.reschedule(None)
        piece = await anext(pieces, None)
        timeout.reschedule(loop.time() + remaining)
        if piece is None:
            return
        yield piece
