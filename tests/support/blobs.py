"""A node in the test's own process, and a look at the place that holds its blobs."""

import contextlib
import random
import secrets

from roost_hub.core.settings import Settings
from roost_hub.server.lifecycle import running_hub
from roost_hub.server.provisioning import provisioned
from roost_hub.store.blobs import Blobs, pieces_of
from roost_hub.store.blobs.location import Location
from roost_hub.store.blobs.paths import SHARDS, blob_at
from roost_hub.store.client import Store

SLOT = "u:ann"
QUICK = {"call_silence": 0.4}  # Makes the node's tick 50 ms.


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


def blob_files(folder):
    return [path for path in folder.glob("*/??/*") if blob_at(path.name)]


class Node:
    def __init__(self, services):
        self.services = services
        self.blobs, self.store, self.location = services[Blobs], services[Store], services[Location]
        self.ledger = self.store.key(SLOT, "blobs")

    async def write(self, content):
        return await self.blobs.write(SLOT, pieces_of(content))

    async def kept(self, content):
        blob = await self.write(content)
        assert await self.store.command("ZADD", self.ledger, "XX", "CH", "inf", blob.id)
        return blob

    async def read(self, blob):
        return b"".join([piece async for piece in self.blobs.read(SLOT, blob.id)])

    async def path_of(self, blob):
        return await self.location.path_of(SLOT, blob.id)

    @property
    def backend(self):
        return self.location.external or self.location.in_store

    async def holds(self, blob):
        return await self.backend.read(await self.path_of(blob), 0, 1) is not None

    async def lacks(self, blob):
        return not await self.holds(blob)

    async def paths(self, backend=None):
        """Of every blob and draft."""
        return {
            entry.path
            for shard in SHARDS
            async for batch in (backend or self.backend).entries(f"{self.location.hub_id}/{shard}")
            for entry in batch
        }


class Nodes:
    """Starts nodes of one hub."""

    def __init__(self, store, stack):
        self._stack = stack
        self._settings = {
            "redis_url": store.url,
            "store_prefix": f"hub-{secrets.token_hex(4)}",
            "platform_secret": secrets.token_hex(16),
            **QUICK,
        }

    @contextlib.asynccontextmanager
    async def running(self, **settings):
        with provisioned(Settings(**self._settings | settings)) as ready:
            async with running_hub(ready) as services:
                yield Node(services)

    async def start(self, **settings):
        return await self._stack.enter_async_context(self.running(**settings))
