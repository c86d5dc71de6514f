"""One WebSocket connection from an agent to its hub."""

import asyncio
import contextlib
import logging
import random
import time
from collections.abc import Callable
from typing import Any

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException

from roost.board.pushed import PushedNotifications
from roost.drain import DrainState
from roost.errors import Disconnected, Refused, Unreachable
from roost.files.serving import Transfers
from roost.login import Login, is_loopback
from roost.mail.pushed import PushedMail
from roost.replies import Replies
from roost_protocol.codec import BadFrame, hub_frame_decoder
from roost_protocol.codes import FINAL_CLOSE_CODES, CloseCode, ErrorCode
from roost_protocol.documents import MSGPACK
from roost_protocol.frames import (
    Ack,
    Answer,
    Cancel,
    Challenge,
    Drain,
    Drained,
    Error,
    Heartbeat,
    HubFrame,
    InboxMessage,
    Message,
    Notification,
    Proof,
    Register,
    Registered,
    RtcSignalRelay,
    login_challenge,
)

logger = logging.getLogger(__name__)

_MISSED_HEARTBEATS = 2.5
_LOGIN_TIMEOUT = 15
_CLOSE_TIMEOUT = 1
_MAX_DRAIN_DELAY = 0.25
_FINAL_CLOSE_MESSAGES: dict[int, str] = {
    CloseCode.REPLACED: "Another process has connected as this agent, so this one stops",
    CloseCode.REVOKED: "The hub revoked this agent's token or disconnected it",
}

_decoder = hub_frame_decoder(MSGPACK)


class Connection:
    def __init__(
        self,
        login: Login,
        replies: Replies,
        heartbeat_interval: float,
        prove: Callable[[bytes], str] | None,
        mail: PushedMail | None,
        notifications: PushedNotifications | None,
        transfers: Transfers,
        drain: DrainState,
    ) -> None:
        self._prove = prove
        self._mail = mail
        self._notifications = notifications
        self._transfers = transfers
        self._drain = drain
        self.reached_hub = False
        self._login = login
        self._replies = replies
        self._heartbeat_interval = heartbeat_interval

    async def run(self, register: Register, on_online: Callable[[], None]) -> None:
        """Serve until the hub sends `drain`. Any other ending raises a RoostError or cancels."""
        try:
            socket = await connect(
                self._login.socket_url(register.agent_id),
                compression=None,
                ping_interval=None,  # Heartbeats already detect a dead connection.
                max_size=None,
                close_timeout=_CLOSE_TIMEOUT,
                proxy=None if is_loopback(self._login.url) else True,
            )
            self.reached_hub = True
            await self._use(socket, register, on_online)
        except ConnectionClosed as closed:
            code, reason = (closed.rcvd.code, closed.rcvd.reason) if closed.rcvd else (0, "")
            if code in FINAL_CLOSE_CODES:
                raise Disconnected(f"{_FINAL_CLOSE_MESSAGES[code]} ({code})", code) from None
            raise Unreachable(f"The connection closed: {reason or 'no reason given'}") from None
        except InvalidStatus as invalid:
            status, body = invalid.response.status_code, invalid.response.body[:300]
            message = (
                f"{self._login.url} refused the socket: {status} {body.decode(errors='replace')}"
            )
            raise Unreachable(message) from None
        except (OSError, EOFError, WebSocketException) as error:
            cause = str(error) or "no answer in time"
            raise Unreachable(f"Cannot reach the hub at {self._login.url}: {cause}") from None

    async def _use(
        self, socket: ClientConnection, register: Register, on_online: Callable[[], None]
    ) -> None:
        tasks: list[asyncio.Task[None]] = []
        try:
            self._drain.is_needed = True
            features = await self._log_in(socket, register)
            self._replies.hub_takes_questions = "questions" in features
            self._drain.logged_in(hub_can_drain="replicas" in features)
            if "replicas" in features:
                tasks.append(asyncio.create_task(self._send_drain_when_requested(socket)))
            else:
                _warn_of_ignored_options(register)
            on_online()
            tasks += map(
                asyncio.create_task, (self._send_replies(socket), self._send_heartbeats(socket))
            )
            tasks.append(asyncio.create_task(_send_all(socket, self._transfers.signals)))
            if self._mail:
                tasks.append(asyncio.create_task(_send_all(socket, self._mail.acks)))
            await self._listen(socket)
            await asyncio.sleep(random.uniform(0, _MAX_DRAIN_DELAY))
            await _close(socket, CloseCode.RESTARTING)
        except asyncio.CancelledError:
            # A normal close tells the hub not to wait for a reconnection.
            await _close(socket, CloseCode.NORMAL)
            raise
        finally:
            self._drain.disconnected()
            for task in tasks:
                task.cancel()
            # asyncio can fail if a transport that is already closed is aborted.
            if not socket.connection_lost_waiter.done():
                socket.transport.abort()

    async def _log_in(self, socket: ClientConnection, register: Register) -> tuple[str, ...]:
        """Log in and resume the replies. Returns the hub's features."""
        await socket.send(MSGPACK.encode(register))
        answer = await _receive(socket, _LOGIN_TIMEOUT)
        if isinstance(answer, Challenge) and self._prove:
            host = socket.request.headers["Host"] if socket.request else ""
            proof = self._prove(login_challenge(host, register.agent_id, answer.nonce))
            await socket.send(MSGPACK.encode(Proof(signature=proof)))
            answer = await _receive(socket, _LOGIN_TIMEOUT)
        if not isinstance(answer, Registered):
            raise Unreachable(f"{self._login.url} did not answer as a Roost hub does")
        if answer.status != "ok":
            message = f"The hub refused agent {register.agent_id}: {answer.error}"
            raise Refused(ErrorCode.AUTH_FAILED, message, 401)
        self._replies.resume(answer.resume or {})
        return answer.features

    async def _listen(self, socket: ClientConnection) -> None:
        while True:
            match await _receive(socket, self._heartbeat_interval * _MISSED_HEARTBEATS):
                case Message() as message:
                    self._replies.start(message)
                case Ack(request_id, seq):
                    self._replies.acknowledge(request_id, seq)
                case Cancel(request_id=request_id):
                    self._replies.drop(request_id)
                case Answer() as answer:
                    self._replies.answer(answer)
                case Error(message=why):
                    logger.warning("The hub did not accept a frame: %s", why)
                case InboxMessage() as entry if self._mail:
                    self._mail.receive(entry)
                case Notification() as notification if self._notifications:
                    self._notifications.receive(notification)
                case RtcSignalRelay() as signal:
                    self._transfers.receive(signal)
                case Drained():
                    self._drain.confirmed()
                case Drain():
                    return

    async def _send_drain_when_requested(self, socket: ClientConnection) -> None:
        await self._drain.requested.wait()
        with contextlib.suppress(ConnectionClosed, OSError):
            await socket.send(MSGPACK.encode(Drain()))

    async def _send_replies(self, socket: ClientConnection) -> None:
        with contextlib.suppress(ConnectionClosed, OSError):
            while True:
                await socket.send(await self._replies.next_frame())

    async def _send_heartbeats(self, socket: ClientConnection) -> None:
        began = time.monotonic()
        with contextlib.suppress(ConnectionClosed, OSError):
            while True:
                await asyncio.sleep(self._heartbeat_interval)
                uptime_ms = round((time.monotonic() - began) * 1000)
                await socket.send(MSGPACK.encode(Heartbeat(len(self._replies), uptime_ms)))


def _warn_of_ignored_options(register: Register) -> None:
    options = ("replica", "max_calls", "resume_within")
    if ignored := [name for name in options if getattr(register, name)]:
        logger.warning(
            "The hub is too old for replicas, so it ignores %s; upgrade it", " and ".join(ignored)
        )


async def _send_all(socket: ClientConnection, frames: asyncio.Queue[Any]) -> None:
    with contextlib.suppress(ConnectionClosed, OSError):
        while True:
            await socket.send(MSGPACK.encode(await frames.get()))


async def _receive(socket: ClientConnection, timeout: float) -> HubFrame | None:
    async with asyncio.timeout(timeout):
        payload = await socket.recv(decode=False)
    try:
        return _decoder.decode(payload)
    except BadFrame as bad:
        logger.warning("The hub sent a frame that could not be decoded: %s", bad)
        return None


async def _close(socket: ClientConnection, code: int) -> None:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(_CLOSE_TIMEOUT):
            await socket.close(code)
