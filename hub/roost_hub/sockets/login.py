"""A socket from its opening until it has an actor."""

import asyncio
import logging
from urllib.parse import parse_qs

from roost_hub.accounts.principal import Principal
from roost_hub.errors import Refusal
from roost_hub.hub import Hub
from roost_hub.sockets.actor import Credentials, decoder_for
from roost_hub.sockets.link import Link
from roost_protocol.codec import BadFrame, detect_encoding
from roost_protocol.codes import CloseCode, ErrorCode
from roost_protocol.documents import JSON
from roost_protocol.frames import VERSIONS, Register, Registered, parse_version
from roost_protocol.ids import parse_uuid

logger = logging.getLogger(__name__)


def agent_id_in(query: str) -> str:
    """The agent that a socket's URL names. Raises Refusal."""
    given = parse_qs(query).get("agent_id")
    if not given:
        raise Refusal(ErrorCode.MISSING_AGENT_ID, "The URL needs ?agent_id=<uuid>")
    if agent_id := parse_uuid(given[0]):
        return agent_id
    raise Refusal(ErrorCode.INVALID_AGENT_ID, "agent_id is not a UUID")


class _Denied(Exception):
    def __init__(self, reason: str, error: str, code: int = CloseCode.REFUSED) -> None:
        self.reason = reason
        self.error = error
        self.code = code


class Login:
    def __init__(self, hub: Hub, link: Link, agent_id: str) -> None:
        self.max_message_bytes = hub.settings.max_login_frame_bytes
        self._hub = hub
        self._link = link
        self._agent_id = agent_id
        self._encoding = JSON
        self._early: list[bytes] | None = None
        """Frames sent on the heels of `register`, which wait for its outcome."""
        self._closed_with: int | None = None
        loop = asyncio.get_running_loop()
        self._timer = loop.call_later(hub.settings.login_timeout, self._time_out)

    def receive(self, payloads: list[bytes]) -> None:
        if self._early is not None:
            self._early += payloads
            return
        self._timer.cancel()
        self._early = payloads[1:]
        self._link.pause_reading()
        self._hub.background.spawn(self._log_in(payloads[0]))

    def oversized(self, opening: bytes) -> None:
        limit = f"{self.max_message_bytes} bytes before login (ROOST_MAX_LOGIN_FRAME_BYTES)"
        self._close(CloseCode.TOO_BIG, f"Frame larger than {limit}")

    def disconnected(self, code: int) -> None:
        self._timer.cancel()
        self._closed_with = code

    def _close(self, code: int, reason: str) -> None:
        self.disconnected(code)
        self._link.close(code, reason)

    def _time_out(self) -> None:
        self._close(CloseCode.REFUSED, "Register timeout")

    async def _log_in(self, payload: bytes) -> None:
        try:
            credentials = await self._authenticate(self._parse(payload))
            if self._closed_with is None:
                await self._hand_over(credentials)
        except _Denied as denied:
            answer = self._encoding.encode(Registered("error", denied.error))
            self._link.send(answer, binary=self._encoding.binary)
            self._close(denied.code, denied.reason)
        except Refusal as refusal:
            self._close(CloseCode.TRY_LATER, refusal.message)
        except Exception:
            logger.exception("A login failed")
            self._close(CloseCode.INTERNAL_ERROR, "Internal error")

    def _parse(self, payload: bytes) -> Register:
        self._encoding = detect_encoding(payload)
        try:
            frame = decoder_for(self._encoding, self._hub.settings.max_nesting).decode(payload)
        except BadFrame as bad:
            if bad.malformed:
                raise _Denied(f"Invalid {self._encoding.name}", str(bad)) from None
            if bad.kind == "register":
                raise _Denied("Invalid register", f"Invalid register: {bad}") from None
            frame = None
        if not isinstance(frame, Register):
            raise _Denied("Expected register", "First message must be register")
        return frame

    async def _authenticate(self, frame: Register) -> Credentials:
        version = parse_version(frame.bridge_version)
        if version is None:
            given, known = str(frame.bridge_version)[:32], ", ".join(map(str, VERSIONS))
            error = f"Unsupported protocol version {given}, expected {known}"
            raise _Denied("Version mismatch", error)
        if parse_uuid(frame.agent_id) != self._agent_id:
            raise _Denied("Auth failed", "Authentication failed: agent_id differs from the URL's")

        self._hub.roster.refuse_if_draining()
        token, agent = await asyncio.gather(
            self._hub.accounts.authenticate(frame.token),
            self._hub.agents.find(self._agent_id),
        )
        if not (token and agent and Principal.holding(token).manages(agent)):
            raise _Denied("Auth failed", "Authentication failed")
        return Credentials(self._agent_id, token, version, self._encoding, frame)

    async def _hand_over(self, credentials: Credentials) -> None:
        actor = await self._hub.roster.admit(self._link, credentials)
        if self._early:
            actor.receive(self._early)
        if self._closed_with is not None:
            actor.disconnected(self._closed_with)
        elif not actor.calls.paused:
            self._link.resume_reading()
