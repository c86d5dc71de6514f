"""A socket from its opening until it has an actor."""

import asyncio
import logging
import secrets
from collections.abc import Awaitable, Callable
from typing import TypeVar
from urllib.parse import parse_qs

from roost_hub.accounts.principal import Principal
from roost_hub.accounts.tokens import Token
from roost_hub.connections.actor import Credentials, decoder_for
from roost_hub.connections.key_login import Dialled, KeyLogin, Shown
from roost_hub.connections.link import Link
from roost_hub.core import metrics
from roost_hub.core.errors import Refusal
from roost_hub.server.hub import Hub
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


class Login:
    def __init__(self, hub: Hub, link: Link, dialled: Dialled) -> None:
        self.max_message_bytes = hub.settings.max_login_frame_bytes
        self._hub = hub
        self._link = link
        self._dialled = dialled
        self._encoding = JSON
        self._early: list[bytes] = []
        """Frames sent on the heels of the last, which wait for its outcome."""
        self._next_step: Callable[[bytes], Awaitable[Credentials | None]] | None = self._open
        self._opened_with_nip = False
        self._closed_with: int | None = None
        loop = asyncio.get_running_loop()
        self._timer = loop.call_later(hub.settings.login_timeout, self._time_out)

    def receive(self, payloads: list[bytes]) -> None:
        self._early += payloads
        if self._early and (step := self._next_step):
            self._next_step = None
            self._link.pause_reading()
            self._hub.background.spawn(self._take(step, self._early.pop(0)))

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
        else:  # It is the hub that is slow.
            self._timer = asyncio.get_running_loop().call_later(1, self._time_out)

    def _send(self, frame: HubFrame) -> None:
        self._link.send(self._encoding.encode(frame), binary=self._encoding.binary)

    async def _take(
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
        if parse_uuid(frame.agent_id) != self._dialled.agent_id:
            raise _Denied("Auth failed", "Authentication failed: agent_id differs from the URL's")
        self._hub.roster.refuse_if_draining()
        if frame.auth == "key":
            await self._challenge(frame, None)
            return None
        return await self._by_token(frame)

    async def _open_with_nip(self, payload: bytes) -> None:
        self._opened_with_nip = True
        frame, self._encoding = nip.decode(payload, self._encoding)
        if not isinstance(frame, nip.Ident | nip.Alpha2Ident):
            raise NipError(Fault.MALFORMED, "Only an Ident can open a socket")
        self._hub.roster.refuse_if_draining()
        await self._challenge(None, frame)

    def _expect(self, shape: type[F], payload: bytes) -> F:
        kind = shape.__name__.lower()
        try:
            frame = decoder_for(self._encoding, self._hub.settings.max_nesting).decode(payload)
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
        hub, agent_id = self._hub, self._dialled.agent_id
        token, agent, is_revoked = await asyncio.gather(
            hub.accounts.authenticate(frame.token or ""),
            hub.agents.find(agent_id),
            hub.presence.is_revoked(agent_id),
        )
        if not (token and agent and Principal.holding(token).manages(agent)):
            raise _Denied("Auth failed", "Authentication failed")
        if is_revoked:
            raise _Denied("Auth failed", "Authentication failed: the agent has been revoked")
        return Credentials(
            agent_id, token, _version_of(frame), self._encoding, frame, self._dialled.host
        )

    async def _challenge(self, register: Register | None, shown: Shown | None) -> None:
        by_key, nonce = KeyLogin(self._hub, self._dialled, shown), secrets.token_urlsafe(24)
        await by_key.check_opening()

        async def check_answer(payload: bytes) -> Credentials:
            proof, agent_id = self._expect(Proof, payload), self._dialled.agent_id
            greeting = register or proof
            version = _version_of(greeting)
            name, rights = await by_key.check_proof(nonce, proof.signature)
            if not (agent := await self._hub.agents.find(agent_id)):
                raise _Denied("Auth failed", "Authentication failed")
            token = Token(hash=name, user_id=agent.owner_id, agent_id=agent_id, external=True)
            return Credentials(
                agent_id, token, version, self._encoding, greeting, self._dialled.host, rights
            )

        self._next_step = check_answer
        self._send(Challenge(nonce))

    async def _hand_over(self, credentials: Credentials) -> None:
        self._timer.cancel()
        actor = await self._hub.roster.admit(self._link, credentials)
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
