"""Writing and reading blobs."""

import contextlib
import hashlib
import logging
import time
from collections.abc import AsyncIterable, AsyncIterator

import msgspec

from roost_hub.core.errors import Refusal, StoreUnavailable
from roost_hub.core.settings import Settings
from roost_hub.store.blobs.backend import BlobsUnavailable
from roost_hub.store.blobs.compression import Damaged, compressed, decompressed
from roost_hub.store.blobs.ledger import Ledger
from roost_hub.store.blobs.location import Location
from roost_hub.store.blobs.paths import new_blob_id
from roost_hub.store.blobs.pieces import in_pieces, starting_with
from roost_protocol.codes import ErrorCode

logger = logging.getLogger(__name__)


class Blob(msgspec.Struct, frozen=True):
    id: str
    size: int
    sha256: str


class Blobs:
    """Every method may raise StoreUnavailable, of which BlobsUnavailable is a kind."""

    def __init__(self, location: Location, ledger: Ledger, settings: Settings) -> None:
        self._location = location
        self._ledger = ledger
        self._renew_after = settings.blob_grace / 10

    async def write(self, slot: str, content: AsyncIterable[bytes]) -> Blob:
        """Durable on return. The blob expires after ROOST_BLOB_GRACE unless a script keeps it."""
        blob_id, size, digest = new_blob_id(), 0, hashlib.sha256()
        self._location.check_writable()
        path, renewed_at = await self._location.path_of(slot, blob_id), time.time()

        async def stay_reserved() -> None:
            nonlocal renewed_at
            if time.time() - renewed_at > self._renew_after:
                renewed_at = time.time()
                if not await self._ledger.renew(slot, blob_id):
                    raise BlobsUnavailable("The content took too long to store")

        async def measured() -> AsyncIterator[bytes]:
            nonlocal size
            async for piece in in_pieces(content):
                size += len(piece)
                digest.update(piece)
                await stay_reserved()
                yield piece

        await self._ledger.reserve(slot, blob_id)
        try:
            await self._location.write(path, compressed(measured()))
            await stay_reserved()
        except Exception:
            with contextlib.suppress(StoreUnavailable):
                await self.discard(slot, blob_id)
            raise
        return Blob(blob_id, size, digest.hexdigest())

    async def read(self, slot: str, blob_id: str) -> AsyncIterator[bytes]:
        """Pieces of PIECE bytes, but for the last. Raises Refusal(GONE) if missing or damaged."""

        async def read_range(offset: int, length: int) -> bytes:
            path = await self._location.path_of(slot, blob_id)
            if (data := await self._location.read(path, offset, length)) is None:
                # It is gone only if this node is still looking in the right place.
                await self._location.confirm()
                path = await self._location.path_of(slot, blob_id)
                if (data := await self._location.read(path, offset, length)) is None:
                    raise Refusal(ErrorCode.GONE, "The content has expired or was deleted")
            return data

        try:
            async for piece in decompressed(read_range):
                yield piece
        except Damaged as error:
            path = await self._location.path_of(slot, blob_id)
            logger.error("The blob %s is damaged: %s", path, error)
            raise Refusal(ErrorCode.GONE, "The stored content is damaged") from None

    async def open(self, slot: str, blob_id: str) -> AsyncIterator[bytes]:
        """Like `read`, but reads the first piece now, so that an error precedes a response."""
        pieces = self.read(slot, blob_id)
        return starting_with(await anext(pieces, b""), pieces)

    async def sweep_by(self, slot: str, delay_ms: int = 0) -> None:
        """Call this after a script that dropped a blob, or kept one with an expiry."""
        await self._ledger.schedule.add(slot, delay_ms)

    async def discard(self, slot: str, blob_id: str) -> None:
        await self._ledger.drop(slot, blob_id)
        await self.sweep_by(slot)
