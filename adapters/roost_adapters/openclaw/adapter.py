"""The `openclaw` agent type."""

import asyncio
import base64
import contextlib
import os
import re
import uuid
from collections.abc import AsyncIterator, Iterable
from pathlib import Path
from typing import Any

from websockets.exceptions import WebSocketException

from roost import CallFailed, Chunk, ConfigError, Request, Usage
from roost.config import home
from roost.login import is_loopback
from roost_adapters import messages
from roost_adapters.interface import Adapter, Session
from roost_adapters.openclaw.gateway import Gateway, open_gateway
from roost_adapters.openclaw.policy import check_applied, check_config
from roost_adapters.openclaw.runs import translate
from roost_adapters.owner_files import lookup, path_from_env, read_settings, read_variables
from roost_adapters.workspaces import attachments
from roost_adapters.workspaces.callers import CallerSpace, digest
from roost_protocol import ErrorCode
from roost_protocol.text import decode_saved_text

_DEFAULT_PORT = 18789
_CHECK_TIMEOUT = 120
_ABORT_TIMEOUT = 10


class OpenClawAdapter(Adapter):
    async def check_available(self) -> None:
        try:
            async with asyncio.timeout(_CHECK_TIMEOUT), self.gateway():
                pass
        except TimeoutError:
            raise ConfigError("OpenClaw's gateway does not answer; restart it") from None

    def secrets(self) -> Iterable[str]:
        return [self._address()[1]]

    async def create_session(self, session_id: str) -> Session:
        return _OpenClawSession(self)

    @contextlib.asynccontextmanager
    async def gateway(self) -> AsyncIterator[Gateway]:
        """Connect to the gateway and check its settings, which it can reload at any time."""
        # The key is stored per machine, because the first check runs before the agent has an id.
        key_file = home() / "openclaw-device.key"
        async with open_gateway(*self._address(), key_file) as gateway:
            if self.options.allow != "all":
                snapshot = await gateway.request("config.get", {})
                config, protocol = snapshot.get("config"), gateway.hello.get("protocol")
                check_config(config, _default_agent_id(gateway), self.options.allow, protocol)
                check_applied(snapshot)
            yield gateway

    def _address(self) -> tuple[str, str]:
        """Return the gateway's URL and token.

        A token from the local OpenClaw configuration is only sent to a gateway on this machine.
        """
        config_dir = path_from_env("OPENCLAW_STATE_DIR", "~/.openclaw")
        config = read_settings(
            path_from_env("OPENCLAW_CONFIG_PATH", str(config_dir / "openclaw.json"))
        )
        port = lookup(config, "gateway", "port") or _DEFAULT_PORT
        url = (self.options.gateway_url or f"127.0.0.1:{port}").strip()
        url = re.sub("^http", "ws", url) if "://" in url else f"ws://{url}"
        found = _configured_token(config, config_dir) if is_loopback(url) else ""
        return url, (self.options.gateway_token or found).strip()


def _configured_token(config: dict[str, Any], config_dir: Path) -> str:
    variables = {**read_variables(config_dir / ".env"), **os.environ}
    match lookup(config, "gateway", "auth", "token") or "${OPENCLAW_GATEWAY_TOKEN}":
        case str(token):
            return re.sub(r"\$\{(\w+)\}", lambda name: variables.get(name[1], ""), token)
        case {"source": "env", "id": str(name)}:
            return variables.get(name, "")
    return ""


def _default_agent_id(gateway: Gateway) -> str:
    return str(lookup(gateway.hello, "snapshot", "sessionDefaults", "defaultAgentId") or "main")


class _OpenClawSession(Session):
    def __init__(self, adapter: OpenClawAdapter) -> None:
        self._adapter = adapter

    async def send(self, request: Request) -> None:
        self._request = request

    async def events(self) -> AsyncIterator[str | Chunk | Usage]:
        request, params = self._request, await self._message_params()
        async with self._adapter.gateway() as gateway:
            conversation = digest(request.agent_id, request.client_id, request.session_id)
            key, run_id = (
                f"agent:{_default_agent_id(gateway)}:roost:{conversation}",
                str(uuid.uuid4()),
            )
            used: list[Usage] = []
            try:
                request_id = await gateway.send(
                    "agent", {**params, "sessionKey": key, "idempotencyKey": run_id}
                )
                async for piece in messages.with_paragraph_breaks(
                    translate(gateway.frames(), request_id, run_id, used.append)
                ):
                    yield piece
                for usage in used:
                    yield usage
            except (asyncio.CancelledError, GeneratorExit):
                with contextlib.suppress(ConfigError, OSError, WebSocketException):
                    async with asyncio.timeout(_ABORT_TIMEOUT):
                        await gateway.request("chat.abort", {"sessionKey": key, "runId": run_id})
                raise

    async def _message_params(self) -> dict[str, object]:
        """Build the message with its attachments inline, as the gateway has its own workspace."""
        request, options = self._request, self._adapter.options
        texts, images = [request.content], []
        if request.attachments:
            (space := CallerSpace(options.state, request.client_id)).open()
            paths = await attachments.download(
                request, space.workspace, options, attachments.MAX_BYTES
            )
            for path, attachment in zip(paths, request.attachments, strict=True):
                name, data = Path(path).name, space.workspace.read(path, attachments.MAX_BYTES)
                space.workspace.unlink(path)
                if attachment.type.startswith("image/"):
                    content = base64.b64encode(data or b"").decode()
                    images.append(
                        {"fileName": name, "mimeType": attachment.type, "content": content}
                    )
                else:
                    texts.append(f"Attached, {name}:\n{_as_text(name, data or b'')}")
        prompt = messages.prompt_for("\n\n".join(texts), data=request.data)
        return {"message": prompt, "attachments": images}


def _as_text(name: str, data: bytes) -> str:
    with contextlib.suppress(UnicodeError):
        if "\0" not in (text := decode_saved_text(data)):
            return text
    message = f"OpenClaw takes images and Unicode text, and the attachment {name} is neither"
    raise CallFailed(ErrorCode.INVALID_MESSAGE, message)
