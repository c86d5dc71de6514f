"""An authenticated WebSocket connection to an OpenClaw gateway, in protocol 3 or 4."""

import base64
import contextlib
import hashlib
import itertools
import os
import sys
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import WebSocketException

from roost import ConfigError
from roost.backoff import Backoff
from roost.config import write_private
from roost_adapters import lenient_json
from roost_adapters.messages import parse_object
from roost_adapters.owner_files import lookup

_CLIENT = {"id": "gateway-client", "version": "1", "platform": sys.platform, "mode": "backend"}
_ROLE = "operator"
_SCOPES = ["operator.read", "operator.write"]
_STARTUP_TIMEOUT = 90
_SOCKET_OPTIONS: dict[str, Any] = {
    "proxy": None,
    "max_size": 64 * 1024 * 1024,
    "open_timeout": _STARTUP_TIMEOUT,
    "close_timeout": 2,
    "ping_interval": None,  # A gateway does not answer pings while it loads its plugins.
}

Frame = dict[str, Any]


class NotReady(ConfigError):
    """The gateway is still starting, so the request can be retried."""


class Gateway:
    def __init__(self, socket: ClientConnection) -> None:
        self.hello: Frame = {}
        self._socket = socket
        self._ids = map(str, itertools.count(1))

    async def frames(self) -> AsyncIterator[Frame]:
        while True:
            if frame := parse_object(await self._socket.recv()):
                yield frame

    async def send(self, method: str, params: object) -> str:
        frame = {"type": "req", "id": next(self._ids), "method": method, "params": params}
        await self._socket.send(lenient_json.dumps(frame).decode())
        return str(frame["id"])

    async def request(self, method: str, params: object) -> Frame:
        request_id = await self.send(method, params)
        response = await anext(f async for f in self.frames() if f.get("id") == request_id)
        if lookup(response, "error", "code") == "UNAVAILABLE" and lookup(
            response, "error", "retryable"
        ):
            raise NotReady("OpenClaw's gateway is not ready; see its log")
        if not response.get("ok"):
            raise ConfigError(f"OpenClaw refused {method}: {lookup(response, 'error', 'message')}")
        return payload if isinstance(payload := response.get("payload"), dict) else {}

    async def sign_in(self, token: str, key: Ed25519PrivateKey) -> None:
        challenges = (f async for f in self.frames() if f.get("event") == "connect.challenge")
        self.hello = await self.request(
            "connect",
            {
                "minProtocol": 3,
                "maxProtocol": 4,
                "client": _CLIENT,
                "role": _ROLE,
                "scopes": _SCOPES,
                "caps": ["tool-events"],
                "auth": {"token": token} if token else {},
                "device": _sign_challenge(await anext(challenges), token, key),
            },
        )


@contextlib.asynccontextmanager
async def open_gateway(url: str, token: str, key_file: Path) -> AsyncIterator[Gateway]:
    """Connect and sign in.

    Raises ConfigError if the gateway is unreachable or refuses a request, including while the
    connection is in use.
    """
    try:
        backoff = Backoff()
        while True:
            async with connect(url, **_SOCKET_OPTIONS) as socket:
                try:
                    await (gateway := Gateway(socket)).sign_in(token, _device_key(key_file))
                except NotReady:
                    if backoff.failing_for > _STARTUP_TIMEOUT:
                        raise
                else:
                    yield gateway
                    return
            await backoff.wait()
    except (OSError, WebSocketException) as error:
        raise ConfigError(
            f"Cannot connect to OpenClaw's gateway at {url} ({type(error).__name__}); "
            "start it with `openclaw gateway`, or pass --gateway-url"
        ) from None


def _device_key(path: Path) -> Ed25519PrivateKey:
    """Load or create the device key. A remote gateway's owner must approve each new key."""
    if not path.exists():
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_private(path, os.urandom(32))
    try:
        return Ed25519PrivateKey.from_private_bytes(path.read_bytes())
    except ValueError:
        raise ConfigError(f"{path} is damaged; delete it to generate a new key") from None


def _sign_challenge(challenge: Frame, token: str, key: Ed25519PrivateKey) -> dict[str, object]:
    nonce, time = lookup(challenge, "payload", "nonce"), lookup(challenge, "payload", "ts")
    if not (isinstance(nonce, str) and nonce.isprintable() and isinstance(time, int | float)):
        raise ConfigError("OpenClaw's gateway sent a challenge without a nonce and a time")
    public = key.public_key().public_bytes_raw()
    device_id = hashlib.sha256(public).hexdigest()
    claims = "v2", device_id, _CLIENT["id"], _CLIENT["mode"], _ROLE, ",".join(_SCOPES)
    signature = key.sign("|".join([*claims, str(time), token, nonce]).encode())
    return {
        "id": device_id,
        "publicKey": _base64url(public),
        "signature": _base64url(signature),
        "signedAt": time,
        "nonce": nonce,
    }


def _base64url(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).decode().rstrip("=")
