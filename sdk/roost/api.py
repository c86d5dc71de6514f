"""An HTTP client for a hub, which raises failures as the SDK's errors."""

import contextlib
from collections.abc import AsyncIterable, AsyncIterator, Mapping
from typing import Any, Self

import httpx
import msgspec
import orjson

from roost.errors import Refused, RoostError, Unreachable
from roost.login import Login, is_loopback
from roost_protocol.codes import ErrorCode

_TIMEOUT = 30
_TEMPORARY_STATUSES = (408, 502, 503, 504)
# The board's error responses have no code, so one is derived from the status.
_BOARD_CODES = {
    400: ErrorCode.INVALID_REQUEST,
    401: ErrorCode.AUTH_FAILED,
    403: ErrorCode.FORBIDDEN,
    404: ErrorCode.NOT_FOUND,
    409: ErrorCode.CONFLICT,
    413: ErrorCode.PAYLOAD_TOO_LARGE,
    422: ErrorCode.VALIDATION_ERROR,
    429: ErrorCode.RATE_LIMITED,
    503: ErrorCode.AGENT_UNAVAILABLE,
}


def is_temporary(error: RoostError) -> bool:
    refused_for_now = isinstance(error, Refused) and error.status in _TEMPORARY_STATUSES
    return refused_for_now or isinstance(error, Unreachable)


def _format_detail(detail: Any) -> str:
    if isinstance(detail, str):
        return detail
    return "; ".join(f"{'.'.join(map(str, each['loc']))}: {each['msg']}" for each in detail)


class HubApi:
    def __init__(self, url: str, headers: Mapping[str, str]) -> None:
        self.url = url
        self._http = httpx.AsyncClient(
            base_url=url,
            headers={"Content-Type": "application/json", **headers},
            timeout=_TIMEOUT,
            limits=httpx.Limits(max_connections=None),  # Each open call holds a connection.
            trust_env=not is_loopback(url),
            verify=url.startswith("https"),  # Loading CA certificates is slow, so skip it for HTTP.
        )

    @classmethod
    def signed_in(cls, login: Login) -> Self:
        return cls(login.url, {"Authorization": f"Bearer {login.token}"})

    async def request(
        self,
        method: str,
        path: str,
        body: object = None,
        *,
        query: Mapping[str, Any] | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> Any:
        """Send a request, and return the JSON response. A `body` of bytes is sent unchanged."""
        async with self.stream(method, path, body, query=query, headers=headers) as response:
            content = await response.aread()
        try:
            return orjson.loads(content)
        except orjson.JSONDecodeError:
            raise self._not_a_hub(response) from None

    @contextlib.asynccontextmanager
    async def stream(
        self,
        method: str,
        path: str,
        body: object = None,
        *,
        query: Mapping[str, Any] | None = None,
        headers: Mapping[str, str] | None = None,
        silence: float = _TIMEOUT,
    ) -> AsyncIterator[httpx.Response]:
        # Use msgspec, because the inbox signs the bytes that it gives for a body, and a signed
        # identity frame may hold integers that are too large for orjson.
        content = (
            body if isinstance(body, bytes | AsyncIterable | None) else msgspec.json.encode(body)
        )
        try:
            async with self._http.stream(
                method, path, content=content, params=query, headers=headers, timeout=silence
            ) as response:
                if not response.is_success:
                    await response.aread()
                    raise self._refusal(response)
                wanted = (headers or {}).get("Accept", "")
                if not response.headers.get("Content-Type", "").startswith(wanted):
                    raise self._not_a_hub(response)
                yield response
        except httpx.RequestError as error:
            cause = str(error) or type(error).__name__
            raise Unreachable(f"Cannot reach the hub at {self.url}: {cause}") from None

    def _refusal(self, response: httpx.Response) -> Refused:
        try:
            body = orjson.loads(response.content)
            if "detail" in body and "error" not in body:
                code = _BOARD_CODES.get(response.status_code, ErrorCode.INTERNAL_ERROR)
                return Refused(code, _format_detail(body["detail"]), response.status_code)
            return Refused(str(body["error"]), str(body["message"]), response.status_code)
        except (ValueError, TypeError, KeyError):
            return self._not_a_hub(response)

    def _not_a_hub(self, response: httpx.Response) -> Refused:
        message = f"{self.url} answered {response.status_code}, and not as a Roost hub does"
        return Refused(ErrorCode.INTERNAL_ERROR, message, response.status_code)

    async def close(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
