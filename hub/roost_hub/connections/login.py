"""A socket from its opening until it has an actor."""

import asyncio
import logging
import secrets
from collections.abc import Awaitable, Callable
from typing import NamedTuple, TypeVar
from urllib.parse import parse_qs

from roost_hub.accounts.authenticator import (
    AgentRevoked,
    Authenticator,
    KeyOfRevokedAgent,
    NotYourAgent,
)
from roost_hub.connections.actor import Credentials, Handlers, decoder_for
from roost_hub.connections.key_login import KeyLogin, KeyServices, PresentedIdent, SocketAddress
from roost_hub.connections.link import Link
from roost_hub.connections.registry import ConnectionRegistry
from roost_hub.core import metrics
from roost_hub.core.background import Background
from roost_hub.core.errors import NotAuthenticated, Refusal
from roost_hub.core.node_state import NodeState
from roost_hub.core.settings import Settings
from roost_protocol.codec import BadFrame, detect_encoding
from roost_protocol.codes import CloseCode, ErrorCode
from roost_protocol.documents import JSON
from roost_protocol.frames import (
    VERSIONS,
    Challenge,
    HubFrame,
    Proof,
    Register,
    Registered,
    parse_version,
)
from roost_protocol.ids import parse_uuid
from roost_protocol.nip import frames as nip
from roost_protocol.nip import framing
from roost_protocol.nip.errors import Fault, NipError

logger = logging.getLogger(__name__)

F = TypeVar("F", Register, Proof)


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


class LoginServices(NamedTuple):
    authenticator: Authenticator
    keys: KeyServices
    registry: ConnectionRegistry
    handlers: Handlers
    node: NodeState
    settings: Settings
    background: Background


class Login:
    def __init__(self, services: LoginServices, link: Link, address: SocketAddress) -> None:
        self.max_message_bytes = services.settings.max_login_frame_bytes
        self._services = services
        self._link = link
        self._address = address
        self._encoding = JSON
        self._early: list[bytes] = []
        """Frames that arrived while an earlier one was still being checked."""
        self._next_step: Callable[[bytes], Awaitable[Credentials | None]] | None = self._open
        self._opened_with_nip = False
        self._closed_with: int | None = None
        loop = asyncio.get_running_loop()
        self._timer = loop.call_later(services.settings.login_timeout, self._time_out)

    def receive(self, payloads: list[bytes]) -> None:
        self._early += payloads
        if self._early and (step := self._next_step):
            self._next_step = None
            self._link.pause_reading()
            self._services.background.spawn(self._run_step(step, self._early.pop(0)))

    def oversized(self, opening: bytes) -> None:
        limit = f"{self.max_message_bytes} bytes before login (ROOST_MAX_LOGIN_FRAME_BYTES)"
        self._close(CloseCode.TOO_BIG, f"Frame larger than {limit}")

    def disconnected(self, code: int) -> None:
        self._timer.cancel()
        self._closed_with = code

    def _close(self, code: int, reason: str) -> None:
        metrics.login_refusals.add(str(code))
        self.disconnected(code)
        self._link.close(code, reason)

    def _time_out(self) -> None:
        if self._next_step:
            self._close(CloseCode.REFUSED, "Register timeout")
        else:  # The hub is still checking a frame, so the agent is not late.
            self._timer = asyncio.get_running_loop().call_later(1, self._time_out)

    def _send(self, frame: HubFrame) -> None:
        self._link.send(self._encoding.encode(frame), binary=self._encoding.binary)

    async def _run_step(
        self, step: Callable[[bytes], Awaitable[Credentials | None]], payload: bytes
    ) -> None:
        try:
            credentials = await step(payload)
            if credentials and self._closed_with is None:
                await self._hand_over(credentials)
            elif self._closed_with is None:
                self._link.resume_reading()
                self.receive([])
        except _Denied as denied:
            self._send(Registered("error", denied.error))
            self._close(denied.code, denied.reason)
        except NipError as error:
            if self._opened_with_nip:
                self._link.send(
                    framing.pack(framing.ERROR, error.frame(), self._encoding), binary=True
                )
            else:
                self._send(Registered("error", f"Authentication failed: {error}"))
            self._close(CloseCode.REFUSED, "Auth failed")
        except Refusal as refusal:
            if refusal.status in (401, 403, 404):
                self._send(Registered("error", f"Authentication failed: {refusal.message}"))
                self._close(CloseCode.REFUSED, "Auth failed")
            else:
                self._close(CloseCode.TRY_LATER, refusal.message)
        except Exception:
            logger.exception("A login failed")
            self._close(CloseCode.INTERNAL_ERROR, "Internal error")

    async def _open(self, payload: bytes) -> Credentials | None:
        self._encoding = detect_encoding(payload)
        if framing.has_header(payload):
            await self._open_with_nip(payload)
            return None
        try:
            frame = self._expect(Register, payload)
        except _Denied:
            if b"pub_key" not in payload:
                raise
            await self._open_with_nip(payload)  # An Ident without its binary header.
            return None
        _version_of(frame)
        if parse_uuid(frame.agent_id) != self._address.agent_id:
            raise _Denied("Auth failed", "Authentication failed: agent_id differs from the URL's")
        self._services.node.refuse_if_draining()
        if frame.auth == "key":
            await self._challenge(frame, None)
            return None
        return await self._by_token(frame)

    async def _open_with_nip(self, payload: bytes) -> None:
        self._opened_with_nip = True
        frame, self._encoding = nip.decode(payload, self._encoding)
        if not isinstance(frame, nip.Ident | nip.Alpha2Ident):
            raise NipError(Fault.MALFORMED, "Only an Ident can open a socket")
        self._services.node.refuse_if_draining()
        await self._challenge(None, frame)

    def _expect(self, shape: type[F], payload: bytes) -> F:
        kind = shape.__name__.lower()
        try:
            frame = decoder_for(self._encoding, self._services.settings.max_nesting).decode(payload)
        except BadFrame as bad:
            if bad.malformed:
                raise _Denied(f"Invalid {self._encoding.name}", str(bad)) from None
            if bad.kind == kind:
                raise _Denied(f"Invalid {kind}", f"Invalid {kind}: {bad}") from None
            frame = None
        if not isinstance(frame, shape):
            position = "First" if shape is Register else "The next"
            raise _Denied(f"Expected {kind}", f"{position} message must be {kind}")
        return frame

    async def _by_token(self, frame: Register) -> Credentials:
        agent_id, host, _ = self._address
        try:
            who = await self._services.authenticator.socket(frame.token or "", agent_id)
        except (AgentRevoked, KeyOfRevokedAgent):
            cause = "Authentication failed: the agent has been revoked"
            raise _Denied("Auth failed", cause) from None
        except (NotAuthenticated, NotYourAgent):
            raise _Denied("Auth failed", "Authentication failed") from None
        return Credentials(agent_id, who, _version_of(frame), self._encoding, frame, host)

    async def _challenge(self, register: Register | None, ident: PresentedIdent | None) -> None:
        by_key = KeyLogin(self._services.keys, self._address, ident)
        await by_key.check_opening()
        agent_id, host, _ = self._address
        nonce = secrets.token_urlsafe(24)

        async def check_answer(payload: bytes) -> Credentials:
            proof = self._expect(Proof, payload)
            greeting = register or proof
            version = _version_of(greeting)
            key = await by_key.check_proof(nonce, proof.signature)
            who = await self._services.authenticator.proven_key(key)
            return Credentials(agent_id, who, version, self._encoding, greeting, host)

        self._next_step = check_answer
        self._send(Challenge(nonce))

    async def _hand_over(self, credentials: Credentials) -> None:
        self._timer.cancel()
        actor = await self._services.registry.admit(
            self._link, credentials, self._services.handlers
        )
        if self._early:
            actor.receive(self._early)
        if self._closed_with is not None:
            actor.disconnected(self._closed_with)
        elif not actor.calls.paused:
            self._link.resume_reading()


def _version_of(frame: Register | Proof) -> int:
    if version := parse_version(frame.bridge_version):
        return version
    given, known = str(frame.bridge_version)[:32], ", ".join(map(str, VERSIONS))
    raise _Denied("Version mismatch", f"Unsupported protocol version {given}, expected {known}")
