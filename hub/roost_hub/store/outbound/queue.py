"""Deliveries that survive restarts: at least once each, and in order within a lane."""

import asyncio
import contextlib
import logging
import random
import time
from collections.abc import AsyncIterable, AsyncIterator

import msgspec

from roost_hub.core.background import Background, wait_at_most
from roost_hub.core.clock import to_ms
from roost_hub.core.errors import Refusal, StoreUnavailable
from roost_hub.core.settings import Settings, origin_of
from roost_hub.store.blobs import PIECE, Blob, Blobs, BlobsUnavailable, in_pieces, pieces_of
from roost_hub.store.blobs.pieces import starting_with
from roost_hub.store.client import Store
from roost_hub.store.outbound.sender import DeliveryFailed, Sender, StreamedBody
from roost_hub.store.script import Binary, Script, as_bytes

logger = logging.getLogger(__name__)


_SLOT = "outbound"
_MAX_IN_FLIGHT = 32
_LONGEST_RETRY_DELAY = 3600


class Delivery(msgspec.Struct, frozen=True):
    id: str
    """Adding the same id again has no effect. Receivers use it to drop repeats."""
    url: str
    body: bytes
    secret: str | None = None
    """The signing key of a user's webhook. The operator's deliveries use the hub's key."""
    blob: Blob | None = None
    """Set by the queue, in place of a body that is larger than one piece."""


class _Added(msgspec.Struct):
    has_expired: bool = False
    has_dropped: bool = False


class _AddDelivery(Script[_Added]):
    """Records a delivery's id and appends it to its lane, unless the id has been seen."""

    file = "add_delivery.lua"
    lane: str
    id: str
    delivery: bytes
    blob_id: str | None


class _Lease(msgspec.Struct):
    lane: str
    expires_at: int
    attempt: int
    delivery: Binary


class _Leases(msgspec.Struct):
    leases: list[_Lease]


class _LeaseDeliveries(Script[_Leases]):
    """Finds the lanes that are due and leases their first deliveries, each to only one node."""

    file = "lease_deliveries.lua"
    lease_ms: int
    limit: int


class _Renewed(msgspec.Struct):
    expires_at: int


class _RenewLease(Script[_Renewed]):
    """Extends a lease if it still holds."""

    file = "renew_lease.lua"
    lane: str
    expires_at: int
    lease_ms: int


class _EndLease(Script[None]):
    """Checks that a lease still holds, and schedules a retry or else the lane's next delivery."""

    file = "end_lease.lua"
    lane: str
    expires_at: int
    retry_in_ms: int | None
    counts_as_attempt: bool


class OutboundQueue:
    def __init__(
        self, store: Store, blobs: Blobs, sender: Sender, settings: Settings, background: Background
    ) -> None:
        self.sender = sender
        self.in_flight = 0
        self._store = store
        self._blobs = blobs
        self._key = store.key(_SLOT)
        self._settings = settings
        self._background = background
        self._changed = asyncio.Event()
        self._stopped = False
        # A lease outlasts its attempt, so another node takes a lane only from one that died.
        self._lease_ms = to_ms(settings.outbound_timeout + 2 * settings.store_timeout)

    async def add(self, delivery: Delivery, lane: str | None = None) -> None:
        if len(delivery.body) > PIECE:
            # With the blob store away the body stays here, so that later events are not held up.
            with contextlib.suppress(BlobsUnavailable):
                blob = await self._blobs.write(_SLOT, pieces_of(delivery.body))
                delivery = msgspec.structs.replace(delivery, body=b"", blob=blob)
        record = msgspec.msgpack.encode(delivery)
        blob_id = delivery.blob.id if delivery.blob else None
        add = _AddDelivery(lane or delivery.id, delivery.id, record, blob_id)
        added = await self._store.run(self._key, add)
        if added.has_expired:
            raise BlobsUnavailable("The content took too long to store")
        self._changed.set()
        if added.has_dropped:
            await self._blobs.sweep_by(_SLOT)

    async def add_streamed(
        self, delivery_id: str, url: str, body: AsyncIterable[bytes], secret: str | None = None
    ) -> None:
        """Like `add`, without holding the body in memory. May raise BlobsUnavailable."""
        pieces = in_pieces(body)
        start = await anext(pieces, b"") + await anext(pieces, b"")
        if len(start) <= PIECE:
            await self.add(Delivery(delivery_id, url, start, secret))
        else:
            blob = await self._blobs.write(_SLOT, starting_with(start, pieces))
            await self.add(Delivery(delivery_id, url, b"", secret, blob))

    async def work(self) -> None:
        while not self._stopped:
            self._changed.clear()
            with contextlib.suppress(StoreUnavailable):
                room = _MAX_IN_FLIGHT - self.in_flight
                due = await self._store.run(self._key, _LeaseDeliveries(self._lease_ms, room))
                for lease in due.leases:
                    self.in_flight += 1
                    self._background.spawn(self._attempt(lease))
            await wait_at_most(self._changed, self._settings.tick)

    def stop_taking(self) -> None:
        self._stopped = True

    async def _attempt(self, lease: _Lease) -> None:
        try:
            delivery = msgspec.msgpack.decode(as_bytes(lease.delivery), type=Delivery)
            try:
                retry_in_ms, counts = await self._deliver(delivery, lease), True
            except (
                StoreUnavailable
            ):  # The body could not be read, which is not the receiver's fault.
                retry_in_ms, counts = to_ms(5 * self._settings.tick), False
            end = _EndLease(lease.lane, lease.expires_at, retry_in_ms, counts)
            await self._store.run(self._key, end)
            if delivery.blob and retry_in_ms is None:
                await self._blobs.sweep_by(_SLOT)
        finally:
            self.in_flight -= 1
            self._changed.set()

    async def _deliver(self, delivery: Delivery, lease: _Lease) -> int | None:
        """Returns the milliseconds until the next attempt, or None if there is to be none."""
        attempt, body = lease.attempt, self._body(delivery, lease)
        try:
            await self.sender.post(delivery.id, delivery.url, body, delivery.secret)
        except DeliveryFailed as failure:
            if attempt < self._settings.outbound_attempts:
                longest = min(2.0 ** min(attempt - 1, 20), _LONGEST_RETRY_DELAY)
                return to_ms(longest * random.uniform(0.5, 1))
            origin = origin_of(delivery.url)
            logger.warning("Gave up on delivery %s to %s: %s", delivery.id, origin, failure)
        return None

    def _body(self, delivery: Delivery, lease: _Lease) -> bytes | StreamedBody:
        if not (blob := delivery.blob):
            return delivery.body

        renewed_at = time.monotonic()

        async def read() -> AsyncIterator[bytes]:
            nonlocal renewed_at
            try:
                async for piece in self._blobs.read(_SLOT, blob.id):
                    # Reading does not count against the attempt's timeout, so it needs more lease.
                    if time.monotonic() - renewed_at > self._settings.store_timeout:
                        renewed_at = time.monotonic()
                        renew = _RenewLease(lease.lane, lease.expires_at, self._lease_ms)
                        lease.expires_at = (await self._store.run(self._key, renew)).expires_at
                    yield piece
            except StoreUnavailable:
                raise
            except Refusal as refusal:
                raise DeliveryFailed(refusal.message) from None

        return StreamedBody(blob.size, read)
