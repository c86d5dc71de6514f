"""Deliveries that survive restarts: at least once each, and in order within a lane."""

import asyncio
import contextlib
import logging
import random

import msgspec

from roost_hub.core.background import Background, wait_at_most
from roost_hub.core.clock import to_ms
from roost_hub.core.errors import StoreUnavailable
from roost_hub.core.settings import Settings, origin_of
from roost_hub.store.client import Store
from roost_hub.store.old_script import Script
from roost_hub.store.outbound.sender import DeliveryFailed, Sender

logger = logging.getLogger(__name__)

_ADD = Script("store/outbound/add")
_TAKE = Script("store/outbound/take")
_SETTLE = Script("store/outbound/settle")

_MOST_IN_FLIGHT = 32
_LONGEST_RETRY_DELAY = 3600


class Delivery(msgspec.Struct, frozen=True):
    id: str
    """Adding the same id again has no effect. Receivers use it to drop repeats."""
    url: str
    body: bytes
    secret: str | None = None
    """Its own signing key, if it is a user's. The operator's deliveries use the hub's."""


class OutboundQueue:
    def __init__(
        self, store: Store, sender: Sender, settings: Settings, background: Background
    ) -> None:
        self.sender = sender
        self.in_flight = 0
        self._store = store
        self._key = store.keys.outbound
        self._settings = settings
        self._background = background
        self._changed = asyncio.Event()
        self._stopped = False

    async def add(self, delivery: Delivery, lane: str | None = None) -> None:
        record = msgspec.msgpack.encode(delivery)
        await self._store.run_positional(_ADD, self._key, lane or delivery.id, delivery.id, record)
        self._changed.set()

    async def work(self) -> None:
        # A lease outlasts its attempt, so another node takes a lane only from one that died.
        lease_ms = to_ms(self._settings.outbound_timeout + 2 * self._settings.store_timeout)
        while not self._stopped:
            self._changed.clear()
            with contextlib.suppress(StoreUnavailable):
                room = _MOST_IN_FLIGHT - self.in_flight
                for taken in await self._store.run_positional(_TAKE, self._key, lease_ms, room):
                    self.in_flight += 1
                    self._background.spawn(self._attempt(*taken))
            await wait_at_most(self._changed, self._settings.tick)

    def stop_taking(self) -> None:
        self._stopped = True

    async def _attempt(self, lane: bytes, lease: int, attempt: int, record: bytes) -> None:
        try:
            delay = await self._deliver(msgspec.msgpack.decode(record, type=Delivery), attempt)
            await self._store.run_positional(_SETTLE, self._key, lane, lease, to_ms(delay))
        finally:
            self.in_flight -= 1
            self._changed.set()

    async def _deliver(self, delivery: Delivery, attempt: int) -> float:
        """The seconds until the next attempt, or 0 if there is to be none."""
        try:
            await self.sender.post(delivery.id, delivery.url, delivery.body, delivery.secret)
        except DeliveryFailed as failure:
            if attempt < self._settings.outbound_attempts:
                return min(2.0 ** min(attempt - 1, 20), _LONGEST_RETRY_DELAY) * random.uniform(
                    0.5, 1
                )
            origin = origin_of(delivery.url)
            logger.warning("Gave up on delivery %s to %s: %s", delivery.id, origin, failure)
        return 0
