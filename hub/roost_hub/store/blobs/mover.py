"""Moves blobs from the store to the folder or bucket, once a hub that had none is given one.

A blob is deleted from the store only after its copy is durable, and readers look in the store
first. Nodes that move the same blob write the same bytes, so they need no lock.
"""

import asyncio
import contextlib
import logging
import random
from collections.abc import AsyncIterator

from roost_hub.core.errors import StoreUnavailable
from roost_hub.core.settings import Settings
from roost_hub.store.blobs.location import Location
from roost_hub.store.blobs.paths import SHARDS, blob_at
from roost_hub.store.blobs.pieces import PIECE

logger = logging.getLogger(__name__)


class _Vanished(Exception):
    """The blob was deleted, or moved by another node, while it was being copied."""


class Mover:
    def __init__(self, location: Location, settings: Settings) -> None:
        self._location = location
        self._settings = settings
        self._moved = 0

    async def work(self) -> None:
        if not self._location.external:
            return
        while True:
            pause = 5 * self._settings.tick
            with contextlib.suppress(StoreUnavailable):
                if self._location.hub_id and not await self._move_all():
                    # Look again now and then: a node without the URL may have finished a write.
                    pause = self._settings.blob_grace
            await asyncio.sleep(pause)

    async def _move_all(self) -> bool:
        """Returns whether it found any."""
        location, before = self._location, self._moved
        if location.in_store not in location.backends:
            return False
        # In random order, so that nodes mostly work on different shards.
        for shard in random.sample(SHARDS, len(SHARDS)):
            async for entries in location.in_store.entries(f"{location.hub_id}/{shard}"):
                for entry in entries:
                    if blob_at(entry.path):
                        await self._move(entry.path)
        if self._moved > before:
            logger.info("Moved %d blobs out of the store", self._moved - before)
        return self._moved > before

    async def _move(self, path: str) -> None:
        self._location.check_writable()
        with contextlib.suppress(_Vanished):
            await self._location.write(path, self._stored_bytes(path))
            await self._location.in_store.delete([path])
            self._moved += 1

    async def _stored_bytes(self, path: str) -> AsyncIterator[bytes]:
        offset = 0
        while data := await self._location.in_store.read(path, offset, PIECE):
            offset += len(data)
            yield data
        if data is None:
            raise _Vanished
