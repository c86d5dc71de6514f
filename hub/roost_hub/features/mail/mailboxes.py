"""Each agent's pending messages, and who may add to them."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Literal, NamedTuple

import msgspec
import orjson

from roost_hub.agents.reaper import Reaper
from roost_hub.agents.slots import agent_slot
from roost_hub.core.background import Background, wait_at_most
from roost_hub.core.clock import now_ms, to_ms
from roost_hub.core.errors import Refusal
from roost_hub.core.settings import MIB, Settings
from roost_hub.features.mail.backlog import Backlog
from roost_hub.features.mail.certificates import Certificates, Status, refusal_for
from roost_hub.features.mail.signers import Signers
from roost_hub.store.bus import Bus
from roost_hub.store.bus_messages import MailChanged
from roost_hub.store.client import Store
from roost_hub.store.script import Binary, Result, Script, as_bytes
from roost_protocol.codes import ErrorCode
from roost_protocol.frames import InboxMessage
from roost_protocol.mail import CLOCK_SKEW_MS, Envelope, Header

START = "0-0"


_PAGE_BYTES = 4 * MIB
_RETRY_WHEN_FULL = 30

# An entry holds the message's id, its envelope, and the sender's certificate. The certificate is
# copied so that the recipient can still check the message after the sender has changed keys.
_decode_entry = msgspec.msgpack.Decoder(tuple[str, Envelope, bytes]).decode


class Pending(NamedTuple):
    cursor: str
    message: InboxMessage


class _Message(msgspec.Struct):
    id: str
    expires_at: int
    entry: bytes


_Refused = Literal[
    "unknown", "revoked", "expired", "not_allowed", "too_early", "too_late", "duplicate", "full"
]


class _Delivered(msgspec.Struct):
    outcome: Literal["stored", _Refused]
    needs_sweep: bool = False
    """Whether the message expires before the reaper's next check of this mailbox."""
    waiting_nodes: tuple[str, ...] = ()


class _Deliver(Script[_Delivered]):
    """Checks the recipient's status, allowlist and capacity, and stores a message exactly once."""

    file = "deliver.lua"
    sender_id: str
    is_preapproved: bool
    """Whether the operator's settings allow this sender, whatever the allowlist holds."""
    capacity: int
    message: _Message | None
    """None if its timestamp is too far ahead. Refusals about the recipient take precedence."""


class _Entry(msgspec.Struct):
    cursor: str
    content: Binary


class _Page(msgspec.Struct):
    status: Literal["unknown", Status]
    entries: list[_Entry]


class _ReadMessages(Script[_Page]):
    """Reads the messages after a cursor, or else registers a node as waiting for the next one.

    Since that is one step, no message can arrive unnoticed between the two.
    """

    file = "read_messages.lua"
    cursor: str
    limit: int
    max_bytes: int
    waiting_node: str | None
    wait_ms: int


class _Acknowledged(msgspec.Struct):
    unknown_ids: list[str]
    waiting_nodes: list[str]


class _Acknowledge(Script[_Acknowledged]):
    """Removes messages from the mailbox's stream and from its set of pending entries."""

    file = "acknowledge.lua"
    message_ids: list[str]


class _Cursors(msgspec.Struct):
    cursors: set[str]


class _FilterPending(Script[_Cursors]):
    """Finds which entries are neither acknowledged nor expired, by the store's clock."""

    file = "filter_pending.lua"
    cursors: list[str]


class _Allowed(msgspec.Struct):
    outcome: Literal["allowed", "over_quota"]


class _AllowSender(Script[_Allowed]):
    """Checks an allowlist's quota, and adds a sender to it."""

    file = "allow_sender.lua"
    sender_id: str
    quota: int


class Mailboxes:
    def __init__(
        self,
        store: Store,
        certificates: Certificates,
        signers: Signers,
        reaper: Reaper,
        backlog: Backlog,
        bus: Bus,
        settings: Settings,
        background: Background,
    ) -> None:
        self._signers = signers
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
        sender = await self._signers.admit_send(header.sender, envelope.is_signed_by)
        if sender is None:
            # A refusal about the recipient takes precedence over a bad signature.
            await self._certificates.active(header.recipient, "recipient")
            message = "The signature is not the sender's, over the header and then the ciphertext"
            raise Refusal(ErrorCode.BAD_SIGNATURE, message)
        is_early = header.timestamp > now_ms() + CLOCK_SKEW_MS
        entry = msgspec.msgpack.encode((header.message_id, envelope, sender.record))
        script = _Deliver(
            sender_id=header.sender,
            is_preapproved=f"{header.sender}:{header.recipient}" in self._pairs,
            capacity=settings.max_pending_mail,
            message=None if is_early else _Message(header.message_id, header.expires_at, entry),
        )
        result = await self._run(header.recipient, script)
        if result.outcome != "stored":
            raise self._refusal(result.outcome)
        if result.needs_sweep:
            self._background.spawn(self._reaper.schedule(header.recipient, settings.tick))
        self._notify(header.recipient, result.waiting_nodes)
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

    def _refusal(self, outcome: _Refused) -> Refusal:
        clock = f"the hub's time is {now_ms()}, in milliseconds"
        match outcome:
            case "not_allowed":
                return Refusal(
                    ErrorCode.NOT_ALLOWED, "The sender is not on the recipient's allowlist"
                )
            case "too_early":
                return Refusal(ErrorCode.VALIDATION_ERROR, f"timestamp is too far ahead; {clock}")
            case "too_late":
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
        node = self._bus.node if wait > 0 else None
        page = await self._run(
            agent_id, _ReadMessages(cursor, limit, most_bytes, node, to_ms(wait))
        )
        if page.status != "active":
            raise refusal_for(page.status, "agent")
        return [_pending(entry) for entry in page.entries]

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
        """Discard the messages that are this agent's, and return the ids of those that are not."""
        result = await self._run(agent_id, _Acknowledge(list(message_ids)))
        self._notify(agent_id, result.waiting_nodes)
        return result.unknown_ids

    async def still_pending(self, agent_id: str, cursors: Collection[str]) -> set[str]:
        return (await self._run(agent_id, _FilterPending(list(cursors)))).cursors

    async def allow(self, agent_id: str, sender_id: str) -> None:
        # If an unregistered id could be allowed, anybody could register it and then send.
        if not await self._certificates.find(sender_id):
            raise refusal_for("unknown", "sender")
        quota = self._settings.quota(self._settings.max_allowlist)
        result = await self._store.run(self._allowlist(agent_id), _AllowSender(sender_id, quota))
        if result.outcome == "over_quota":
            message = f"An allowlist may have {quota} senders (ROOST_MAX_ALLOWLIST)"
            raise Refusal(ErrorCode.QUOTA_EXCEEDED, message)

    async def deny(self, agent_id: str, sender_id: str) -> None:
        await self._store.command("SREM", self._allowlist(agent_id), sender_id)

    async def allowed(self, agent_id: str) -> list[str]:
        senders = await self._store.command("SMEMBERS", self._allowlist(agent_id))
        return sorted(each.decode() for each in senders)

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

    def _notify(self, agent_id: str, nodes: Iterable[str]) -> None:
        self._backlog.mark_stale(agent_id)
        for node in set(nodes):
            self._bus.send(node, MailChanged(agent_id))

    def _wake(self, agent_id: str) -> None:
        for on_change in self._watchers.get(agent_id, ()):
            on_change()

    def _allowlist(self, agent_id: str) -> str:
        return self._store.key(agent_slot(agent_id), "mail", "allowlist")

    async def _run(self, agent_id: str, script: Script[Result]) -> Result:
        return await self._store.run(self._store.key(agent_slot(agent_id)), script)


def _pending(entry: _Entry) -> Pending:
    message_id, envelope, certificate = _decode_entry(as_bytes(entry.content))
    sender = orjson.loads(certificate)
    message = InboxMessage(message_id, **envelope.to_wire(), sender_certificate=sender)
    return Pending(entry.cursor, message)
