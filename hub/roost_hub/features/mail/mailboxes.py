"""Each agent's pending messages, and who may add to them."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any, NamedTuple

import msgspec

from roost_hub.agents.reaper import Reaper
from roost_hub.core.background import Background, wait_at_most
from roost_hub.core.clock import now_ms, to_ms
from roost_hub.core.errors import Refusal
from roost_hub.core.settings import MIB, Settings
from roost_hub.features.mail.backlog import Backlog
from roost_hub.features.mail.certificates import Certificates, refusal_for
from roost_hub.features.mail.signers import Signers
from roost_hub.store.bus import Bus
from roost_hub.store.bus_messages import MailChanged
from roost_hub.store.client import Argument, Store
from roost_hub.store.old_script import Script
from roost_protocol.codes import ErrorCode
from roost_protocol.frames import InboxMessage
from roost_protocol.mail import CLOCK_SKEW_MS, Envelope, Header

START = "0-0"

_DELIVER = Script("features/mail/deliver")
_READ = Script("features/mail/read")
_ACKNOWLEDGE = Script("features/mail/acknowledge")
_STILL_PENDING = Script("features/mail/still_pending")
_ALLOWLIST = Script("features/mail/allowlist")

_PAGE_BYTES = 4 * MIB
_RETRY_WHEN_FULL = 30

# An id, the envelope, and the sender's certificate, which outlasts the sender's next rotation.
_decode_entry = msgspec.msgpack.Decoder(tuple[str, Envelope, bytes]).decode


class Pending(NamedTuple):
    cursor: str
    message: InboxMessage


class Mailboxes:
    def __init__(
        self,
        store: Store,
        certificates: Certificates,
        reaper: Reaper,
        backlog: Backlog,
        bus: Bus,
        settings: Settings,
        background: Background,
    ) -> None:
        self.signers = Signers(store, certificates, settings)
        self._store = store
        self._certificates = certificates
        self._reaper = reaper
        self._backlog = backlog
        self._bus = bus
        self._settings = settings
        self._background = background
        self._pairs = frozenset(settings.allowlist_pairs)
        self._watchers: dict[str, set[Callable[[], None]]] = {}
        self._closing = False
        bus.handle(MailChanged, lambda change: self._wake(change.agent_id))

    async def send(self, envelope: Envelope) -> Header:
        header, settings = self._checked_header(envelope), self._settings
        sender = await self.signers.admit_send(header.sender, envelope.is_signed_by)
        if sender is None:
            await self._certificates.active(header.recipient, "recipient")  # That is said first.
            message = "The signature is not the sender's, over the header and then the ciphertext"
            raise Refusal(ErrorCode.BAD_SIGNATURE, message)
        is_early = header.timestamp > now_ms() + CLOCK_SKEW_MS
        entry = msgspec.msgpack.encode((header.message_id, envelope, sender.record))
        outcome, *consequences = await self._run(
            _DELIVER,
            header.recipient,
            *(header.sender, int(f"{header.sender}:{header.recipient}" in self._pairs)),
            *(header.message_id, header.expires_at, settings.max_pending_mail),
            b"" if is_early else entry,
        )
        if outcome != b"stored":
            raise self._why_not(outcome.decode(), is_early)
        if consequences[0]:
            self._background.spawn(self._reaper.schedule(header.recipient, settings.tick))
        self._tell(header.recipient, consequences[1:])
        return header

    def _checked_header(self, envelope: Envelope) -> Header:
        settings = self._settings
        for part, limit, setting in (
            (envelope.header, settings.max_mail_header_bytes, "MAIL_HEADER"),
            (envelope.ciphertext, settings.max_ciphertext_bytes, "CIPHERTEXT"),
        ):
            if len(part) > limit:
                message = f"{len(part)} bytes is more than {limit} (ROOST_MAX_{setting}_BYTES)"
                raise Refusal(ErrorCode.PAYLOAD_TOO_LARGE, message)
        try:
            header = envelope.parsed_header()
        except ValueError as error:
            raise Refusal(ErrorCode.VALIDATION_ERROR, str(error)) from None
        if header.ttl > settings.max_mail_ttl:
            message = f"ttl is more than {settings.max_mail_ttl:.0f} seconds (ROOST_MAX_MAIL_TTL)"
            raise Refusal(ErrorCode.VALIDATION_ERROR, message)
        return header

    def _why_not(self, outcome: str, is_early: bool) -> Refusal:
        clock = f"the hub's time is {now_ms()}, in milliseconds"
        match outcome:
            case "not allowed":
                return Refusal(
                    ErrorCode.NOT_ALLOWED, "The sender is not on the recipient's allowlist"
                )
            case "untimely" if is_early:
                return Refusal(ErrorCode.VALIDATION_ERROR, f"timestamp is too far ahead; {clock}")
            case "untimely":
                return Refusal(ErrorCode.MESSAGE_EXPIRED, f"timestamp plus ttl has passed; {clock}")
            case "duplicate":
                return Refusal(ErrorCode.DUPLICATE, "That message_id has been accepted already")
            case "full":
                limit = f"{self._settings.max_pending_mail} messages (ROOST_MAX_PENDING_MAIL)"
                return Refusal(ErrorCode.INBOX_FULL, f"The inbox holds {limit}", _RETRY_WHEN_FULL)
        return refusal_for(outcome, "recipient")

    async def read(
        self, agent_id: str, cursor: str, limit: int, most_bytes: int = _PAGE_BYTES, wait: float = 0
    ) -> list[Pending]:
        """With `wait`, this node is told of mail that comes within that time."""
        waiter = self._bus.node if wait > 0 else "", to_ms(wait)
        state, *found = await self._run(_READ, agent_id, cursor, limit, most_bytes, *waiter)
        if state != b"active":
            raise refusal_for(state.decode(), "agent")
        return [_pending(*pair) for pair in zip(found[::2], found[1::2], strict=True)]

    async def poll(self, agent_id: str, cursor: str, limit: int, wait: float) -> list[Pending]:
        deadline, changed = time.monotonic() + wait, asyncio.Event()
        with self.watching(agent_id, changed.set):
            while True:
                changed.clear()
                left = 0 if self._closing else deadline - time.monotonic()
                if (found := await self.read(agent_id, cursor, limit, wait=left)) or left <= 0:
                    return found
                await wait_at_most(changed, min(left, self._settings.recheck_interval))

    async def acknowledge(self, agent_id: str, message_ids: Collection[str]) -> list[str]:
        """Returns the ids that are not this agent's. The others are discarded all the same."""
        unknown, nodes = await self._run(_ACKNOWLEDGE, agent_id, *message_ids)
        self._tell(agent_id, nodes)
        return [each.decode() for each in unknown]

    async def still_pending(self, agent_id: str, cursors: Collection[str]) -> set[str]:
        return {each.decode() for each in await self._run(_STILL_PENDING, agent_id, *cursors)}

    async def allow(self, agent_id: str, sender_id: str) -> None:
        # Anybody could take an id that is allowed before it is registered.
        if not await self._certificates.find(sender_id):
            raise refusal_for("unknown", "sender")
        quota = self._settings.quota(self._settings.max_allowlist)
        if not await self._run(_ALLOWLIST, agent_id, "add", sender_id, quota):
            message = f"An allowlist may have {quota} senders (ROOST_MAX_ALLOWLIST)"
            raise Refusal(ErrorCode.QUOTA_EXCEEDED, message)

    async def deny(self, agent_id: str, sender_id: str) -> None:
        await self._run(_ALLOWLIST, agent_id, "remove", sender_id)

    async def allowed(self, agent_id: str) -> list[str]:
        return sorted(each.decode() for each in await self._run(_ALLOWLIST, agent_id, "list"))

    @contextlib.contextmanager
    def watching(self, agent_id: str, on_change: Callable[[], None]) -> Iterator[None]:
        self._watchers.setdefault(agent_id, set()).add(on_change)
        try:
            yield
        finally:
            self._watchers[agent_id].discard(on_change)
            if not self._watchers[agent_id]:
                del self._watchers[agent_id]

    def end_long_polls(self) -> None:
        self._closing = True
        for agent_id in self._watchers:
            self._wake(agent_id)

    def _tell(self, agent_id: str, nodes: Iterable[bytes]) -> None:
        self._backlog.stale.add(agent_id)
        for node in set(nodes):
            self._bus.send(node.decode(), MailChanged(agent_id))

    def _wake(self, agent_id: str) -> None:
        for on_change in self._watchers.get(agent_id, ()):
            on_change()

    async def _run(self, script: Script, agent_id: str, *arguments: Argument) -> Any:
        return await self._store.run_positional(
            script, self._store.keys.agent(agent_id), *arguments
        )


def _pending(cursor: bytes, entry: bytes) -> Pending:
    message_id, envelope, certificate = _decode_entry(entry)
    sender = msgspec.json.decode(certificate)
    message = InboxMessage(message_id, **envelope.to_wire(), sender_certificate=sender)
    return Pending(cursor.decode(), message)
