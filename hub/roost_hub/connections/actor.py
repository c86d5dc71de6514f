"""A connected instance of an agent."""

import functools
import sys
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from roost_hub.accounts.principal import Principal
from roost_hub.agents.instances import Instance
from roost_hub.agents.presence import Takeover
from roost_hub.calls.hosted import HostedCalls
from roost_hub.calls.hosting import Hosting
from roost_hub.calls.model import Ending
from roost_hub.connections.link import Link
from roost_hub.core import metrics
from roost_hub.core.clock import now_ms
from roost_hub.features.files.upload_tokens import with_upload_url
from roost_protocol.codec import FAST_PATH_ERRORS, BadFrame, agent_frame_decoder
from roost_protocol.codes import CloseCode, ErrorCode
from roost_protocol.documents import Encoding
from roost_protocol.frames import (
    FEATURES,
    A2aResponse,
    AgentFrame,
    CallAgent,
    Chunk,
    DiscoverAgents,
    Done,
    Drain,
    Error,
    Heartbeat,
    HeartbeatAck,
    HubFrame,
    InboxAck,
    Message,
    Proof,
    Question,
    Register,
    Registered,
    RtcSignal,
)
from roost_protocol.nip.framing import has_header

decoder_for = functools.cache(agent_frame_decoder)


class Credentials(NamedTuple):
    """A login that has been checked."""

    agent_id: str
    who: Principal
    version: int
    encoding: Encoding
    frame: Register | Proof
    host: str


class NipFrame(NamedTuple):
    payload: bytes


AgentRequest = CallAgent | DiscoverAgents | RtcSignal | NipFrame
"""Something that an agent asks the hub to do for it."""


class MailPush(Protocol):
    def acknowledge(self, ack: InboxAck) -> None: ...

    def wake(self) -> None: ...


class Registry(Protocol):
    def renew(self, actor: "Actor") -> None: ...

    def retire(self, actor: "Actor") -> None: ...


class Handlers(NamedTuple):
    """Where an actor sends what is not about its own calls."""

    start_request: Callable[["Actor", AgentRequest], None]
    start_mail_push: Callable[["Actor"], MailPush]


class Actor:
    __slots__ = (
        "_decode_fast",
        "_decoder",
        "_handlers",
        "_heard",
        "_host",
        "_mail",
        "_registry",
        "_settings",
        "agent_id",
        "calls",
        "closed",
        "heard_at",
        "heartbeat_at",
        "instance",
        "link",
        "max_message_bytes",
        "may_resume",
        "renewed_at",
        "requests",
        "version",
        "wants_call_tokens",
        "who",
    )  # fmt: skip

    def __init__(
        self,
        link: Link,
        credentials: Credentials,
        instance: Instance,
        registry: Registry,
        handlers: Handlers,
        hosting: Hosting,
    ) -> None:
        self.link = link
        self.agent_id = credentials.agent_id
        self.version = credentials.version
        self.instance = instance
        self.calls = HostedCalls(self, hosting)
        self.max_message_bytes = hosting.settings.max_frame_bytes
        self.requests: dict[object, Callable[[], None]] = {}
        """The agent's own requests that are in progress, each with a function that stops it."""
        self.who = credentials.who
        self.wants_call_tokens = self.version >= 3 and "call_tokens" in credentials.frame.features
        self._mail: MailPush | None = None
        self.closed = self.may_resume = False
        self.heard_at = self.heartbeat_at = self.renewed_at = time.monotonic()
        self._heard = False
        self._registry = registry
        self._handlers = handlers
        self._host = sys.intern(credentials.host)
        self._settings = hosting.settings
        self._decoder = decoder_for(credentials.encoding, hosting.settings.max_nesting)
        self._decode_fast = self._decoder.decode_fast

    def welcome(self, takeover: Takeover, still_held: frozenset[str], asked: Sequence[str]) -> None:
        """Confirm the login, and carry on with the calls of the instance's last socket.

        `asked` has the features that the login asked about.
        """
        resumed = {
            call.request_id: call.seq for call in takeover.calls if call.request_id in still_held
        }
        self.link.receiver = self
        if self.version >= 3:
            features = tuple(name for name in FEATURES if name in asked)
            self.send(Registered("ok", resume=resumed, features=features))
        else:
            self.send(Registered("ok"))
        for progress in takeover.calls:
            if progress.request_id in resumed:
                self.calls.resume(progress)
                metrics.resumes.add("agent")
            else:
                self.calls.begin(progress)
        if self.version >= 3 and "inbox" in self.instance.capabilities:
            self._mail = self._handlers.start_mail_push(self)

    def wake(self) -> None:
        """Look in the store for calls and mail."""
        self.calls.intake.look()
        if self._mail and self.instance.replica:
            self._mail.wake()

    def receive(self, payloads: list[bytes]) -> None:
        self._heard = True
        chunks: list[Chunk] = []
        for payload in payloads:
            try:
                frame = self._decode_fast(payload)
            except FAST_PATH_ERRORS:
                frame = None
            if isinstance(frame, Chunk):
                chunks.append(frame)
                continue
            # Earlier chunks go out first, even before the error for a bad frame.
            self.calls.add_chunks(chunks)
            chunks.clear()
            if not self.closed and (frame := frame or self._decode_slowly(payload)):
                self._handle(frame)
        if len(chunks) == 1:
            self.calls.extend(chunks)
        else:
            self.calls.add_chunks(chunks)

    def _decode_slowly(self, payload: bytes) -> AgentFrame | None:
        if has_header(payload):
            self._handlers.start_request(self, NipFrame(payload))
            return None
        try:
            return self._decoder.decode(payload)
        except BadFrame as bad:
            self._reject(bad)
            return None

    def _handle(self, frame: AgentFrame) -> None:
        if isinstance(frame, Chunk):
            self.calls.extend([frame])
        elif isinstance(frame, Done | Error):
            self.calls.finish(frame)
        elif isinstance(frame, Question) and self.version >= 3:
            self.calls.ask(frame)
        elif isinstance(frame, Drain) and self.version >= 3:
            self.calls.intake.drain()
        elif isinstance(frame, A2aResponse):
            self.calls.respond(frame)
        elif isinstance(frame, InboxAck) and self._mail:
            self._mail.acknowledge(frame)
        elif isinstance(frame, CallAgent | DiscoverAgents | RtcSignal):
            self._handlers.start_request(self, frame)
        elif isinstance(frame, Heartbeat):
            self.heartbeat_at = time.monotonic()
            self.instance.last_heartbeat = now_ms()
            self.instance.active_sessions = frame.active_sessions
            self._acknowledge_heartbeat()
            self.calls.keep_alive()

    def _reject(self, bad: BadFrame) -> None:
        """A bad frame fails the call that it names, and nothing else."""
        self.send(Error(ErrorCode.INVALID_MESSAGE, str(bad), bad.request_id))
        if call := self.calls.calls.get(bad.request_id or ""):
            cause = f"The agent sent an invalid frame: {bad}"
            self.calls.end(call, Ending.failure(ErrorCode.INVALID_MESSAGE, cause))

    def send(self, frame: HubFrame) -> None:
        if not self.closed:
            encoding = self._decoder.encoding
            self.link.send(encoding.encode(frame), binary=encoding.binary)

    @property
    def hub_url(self) -> str:
        return self._settings.public_url or f"http://{self._host}"

    def with_upload_url(self, message: Message) -> Message:
        return with_upload_url(message, self.agent_id, self.hub_url, self._settings)

    def tick(self, now: float) -> None:
        silence = self._settings.agent_silence
        if self._heard or self.calls.paused:
            self._heard, self.heard_at = False, now
        if now - self.heard_at > silence:
            self.close(CloseCode.NORMAL, "Heartbeat timeout")
            return
        if self.calls.calls:
            self.calls.expire(self.heartbeat_at, now)
        if self.heartbeat_at > self.renewed_at or now - self.renewed_at > silence / 2:
            self.renew_presence()
            if self.calls.paused:
                self._acknowledge_heartbeat()  # Its heartbeats are unread, and it must not give up.

    def renew_presence(self) -> None:
        self.renewed_at = time.monotonic()
        self._registry.renew(self)

    def _acknowledge_heartbeat(self) -> None:
        if self.version >= 2:
            self.send(HeartbeatAck("ok"))

    def oversized(self, opening: bytes) -> None:
        cause = f"Frame larger than {self.max_message_bytes} bytes (ROOST_MAX_FRAME_BYTES)"
        # Its call must end, or the agent would resume and send the frame again for ever.
        named = self.calls.calls.get(self._decoder.salvage_request_id(opening) or "")
        for call in [named] if named else self.calls.calls.values():
            self.calls.end(call, Ending.failure(ErrorCode.INVALID_MESSAGE, cause))
        self.close(CloseCode.TOO_BIG, cause)

    def close(self, code: int, reason: str) -> None:
        if not self.closed:
            self.link.close(code, reason)
            self._retire(may_resume=code != CloseCode.REVOKED)

    def disconnected(self, code: int) -> None:
        if not self.closed:
            self._retire(may_resume=code != CloseCode.NORMAL)

    def _retire(self, *, may_resume: bool) -> None:
        self.closed, self.may_resume = True, may_resume and self.instance.resumes
        for stop in self.requests.values():
            stop()
        if self._mail:
            self._mail.wake()
        self._registry.retire(self)
