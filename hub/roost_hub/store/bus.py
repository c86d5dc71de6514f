"""Messages between nodes, batched over the store's sharded pub/sub."""

import asyncio
import contextlib
import itertools
import logging
import secrets
import time
from collections.abc import Callable
from typing import Any, TypeVar

import msgspec

from roost_hub.core.background import Background, wait_at_most
from roost_hub.core.errors import StoreUnavailable
from roost_hub.core.settings import Settings
from roost_hub.store.bus_messages import Command, Message, Receipt
from roost_hub.store.client import Store
from roost_hub.store.subscription import Subscription

logger = logging.getLogger(__name__)

M = TypeVar("M", bound=Message)
_Envelope = Message | Command | Receipt

# A single message is sent at once. Under load, batches to one node are this many seconds apart.
_SPACING = 0.004
_COMMAND_WAITS = (0.1, 0.2, 0.4, 0.8, 1.5)
_LISTENING_CACHE = 0.25

_encode = msgspec.msgpack.Encoder().encode
_decode_batch = msgspec.msgpack.Decoder(list[msgspec.Raw]).decode
_decode_message: Callable[[msgspec.Raw], _Envelope] = msgspec.msgpack.Decoder(_Envelope).decode


class _Batch:
    def __init__(self) -> None:
        self.messages: list[_Envelope] = []
        self.size = 0


class Bus:
    def __init__(self, store: Store, settings: Settings, background: Background) -> None:
        self.node = secrets.token_hex(6)
        self._missed_listeners: list[Callable[[], None]] = []
        self._store = store
        self._settings = settings
        self._background = background
        self._handlers: dict[type, Callable[[Any], None]] = {}
        self._outgoing: dict[str, _Batch] = {}
        self._command_ids = itertools.count()
        self._receipts: dict[int, asyncio.Event] = {}
        self._listening: dict[str, asyncio.Task[Any]] = {}
        self._listening_expires = 0.0

    async def start(self) -> None:
        channel = self._channel(self.node)
        subscription = Subscription(self._store, channel, self._settings.store_timeout)
        self._background.spawn(subscription.listen(self._receive, self._missed))
        await subscription.established.wait()

    @property
    def idle(self) -> bool:
        return not self._outgoing

    def handle(self, kind: type[M], handler: Callable[[M], None]) -> None:
        self._handlers[kind] = handler

    def on_missed(self, listener: Callable[[], None]) -> None:
        """Have `listener` called after each break, during which messages may have been lost."""
        self._missed_listeners.append(listener)

    def send(self, node: str, message: _Envelope, size: int = 0) -> None:
        """Send without confirmation. A message with a `size` is dropped if the batch is full."""
        if node == self.node:
            asyncio.get_running_loop().call_soon(self._dispatch, message)
            return
        batch = self._outgoing.get(node)
        if batch is None:
            batch = self._outgoing[node] = _Batch()
            self._background.spawn(self._publish(node, batch))
        if not size or batch.size < self._settings.max_buffer_bytes // 2:
            batch.messages.append(message)
            batch.size += size

    async def command(self, node: str, message: Message) -> bool:
        """Repeat a message for a few seconds, until `node` confirms it."""
        command = Command(self.node, next(self._command_ids), message)
        receipt = self._receipts[command.id] = asyncio.Event()
        try:
            for seconds in _COMMAND_WAITS:
                self.send(node, command)
                await wait_at_most(receipt, seconds)
                if receipt.is_set():
                    return True
            return False
        finally:
            del self._receipts[command.id]

    def command_later(self, node: str, message: Message) -> None:
        """Run `command` in the background."""
        self._background.spawn(self.command(node, message))

    async def is_listening(self, node: str) -> bool:
        """False as soon as a node's process is gone, long before its agents' presence expires."""
        if node == self.node:
            return True
        if (now := time.monotonic()) > self._listening_expires:
            self._listening, self._listening_expires = {}, now + _LISTENING_CACHE
        if node not in self._listening:
            probe = self._store.command("SPUBLISH", self._channel(node), b"")
            self._listening[node] = self._background.spawn(probe)
        return bool(await asyncio.shield(self._listening[node]))

    def _channel(self, node: str) -> str:
        return self._store.key(f"n:{node}")

    async def _publish(self, node: str, batch: _Batch) -> None:
        channel = self._channel(node)
        try:
            while batch.messages:
                payload = _encode(batch.messages)
                batch.messages, batch.size = [], 0
                with contextlib.suppress(StoreUnavailable):
                    await self._store.command("SPUBLISH", channel, payload)
                if batch.size < self._settings.max_buffer_bytes // 8:
                    await asyncio.sleep(_SPACING)
        finally:
            del self._outgoing[node]

    def _receive(self, payload: bytes) -> None:
        try:
            batch = _decode_batch(payload)
        except msgspec.DecodeError:
            logger.warning("A batch from another node could not be decoded")
            return
        for encoded in batch:
            try:
                message = _decode_message(encoded)
            except msgspec.DecodeError as error:
                # A node of a later release may send kinds that this one does not know.
                logger.debug("Skipped a message from another node: %s", error)
                continue
            try:
                self._dispatch(message)
            except Exception:
                logger.exception("A message from another node could not be handled")

    def _dispatch(self, message: _Envelope) -> None:
        if handler := self._handlers.get(type(message)):
            handler(message)
        elif isinstance(message, Command):
            self._dispatch(message.message)
            self.send(message.sender, Receipt(message.id))
        elif isinstance(message, Receipt) and message.id in self._receipts:
            self._receipts[message.id].set()

    def _missed(self) -> None:
        for callback in self._missed_listeners:
            callback()
