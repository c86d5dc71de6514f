"""Where this node keeps blobs, and whether that is where the store says that they are.

The store's hash `{blobs}` holds:

- `hub`: a random id. Blobs sit under it, so another store's hub never sees or sweeps them.
- `marker`: set by the first node that uses a folder or a bucket, after it has left an empty file of
  that name there. A node that does not find the file is looking in another place.
- `url`: where a node last found the marker, for messages and backups.
- `in_store`: set once a node has kept blobs in the store itself.
"""

import asyncio
import contextlib
import logging
import secrets
from collections.abc import AsyncIterator, Iterator

from roost_hub.core import metrics
from roost_hub.core.background import Background
from roost_hub.core.errors import StartupError, StoreUnavailable
from roost_hub.core.settings import Settings
from roost_hub.store.blobs.backend import Backend, BackendFailed, BlobsUnavailable
from roost_hub.store.blobs.in_store import StoreBackend
from roost_hub.store.blobs.paths import marker_path, path_of
from roost_hub.store.blobs.pieces import pieces_of
from roost_hub.store.blobs.urls import external_backend
from roost_hub.store.client import Store
from roost_hub.store.script import Script

logger = logging.getLogger(__name__)


class _SetOnce(Script[None]):
    file = "set_once.lua"
    field: str
    value: str


class _WrongPlace(BackendFailed):
    pass


class Location:
    """Its methods raise BlobsUnavailable, and it logs one line for each outage and recovery.

    After a failure, writes are refused at once until a probe gets through. Reads and deletions are
    still tried, since they work on a full disk.
    """

    def __init__(self, store: Store, settings: Settings, background: Background) -> None:
        self.key = store.key("blobs")
        self.hub_id = ""
        """Empty until this node has confirmed that it looks in the right place."""
        self.in_store = StoreBackend(store)
        self.external = external_backend(settings)
        self.backends: list[Backend] = []
        """Those that may hold a blob. It moves only to a later one, so a search cannot miss it."""
        self._store = store
        self._url = settings.blob_url
        self._settings = settings
        self._background = background
        self._known: dict[str, str] = {}
        self._failure: BackendFailed | None = None
        metrics.blobs_up.set(1)

    async def open(self) -> None:
        """Raises StartupError if the blobs are somewhere else, but not if they are out of reach."""
        if not self.external:
            logger.warning(
                "Transcripts, files and skills are kept in the memory of the store at REDIS_URL; "
                "set ROOST_BLOB_URL to keep them in a folder or in S3"
            )
        try:
            await self._confirm()
        except _WrongPlace as error:
            raise StartupError(str(error)) from None
        except BackendFailed as error:
            self._record(error)
        except StoreUnavailable:
            pass  # The first use tries again.
        self._store.on_recovery(self._refresh_soon)

    async def refresh(self) -> None:
        """Notice that the store was emptied or replaced, or that blobs have left it."""
        if _identity(await self._store.fields(self.key)) != _identity(self._known):
            await self.confirm()

    async def confirm(self) -> None:
        with self.watching():
            await self._confirm()

    async def path_of(self, slot: str, blob_id: str) -> str:
        if not self.hub_id:
            if self._failure:
                raise BlobsUnavailable
            await self.confirm()
        return path_of(self.hub_id, slot, blob_id)

    def check_writable(self) -> None:
        if self._failure:
            raise BlobsUnavailable

    async def write(self, path: str, content: AsyncIterator[bytes]) -> None:
        with self.watching():
            await (self.external or self.in_store).write(path, content)

    async def read(self, path: str, offset: int, length: int) -> bytes | None:
        with self.watching():
            for backend in self.backends:
                if (data := await backend.read(path, offset, length)) is not None:
                    return data
        return None

    async def delete(self, paths: list[str]) -> bool:
        """False if a backup is running, in which case the caller tries again later."""
        if await self._store.command("EXISTS", f"{self.key}:paused"):
            return False
        with self.watching():
            return all([await backend.delete(paths) for backend in self.backends])

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """Record a backend's failure, and raise it as BlobsUnavailable."""
        try:
            yield
        except BackendFailed as error:
            self._record(error)
            raise BlobsUnavailable from None

    def _refresh_soon(self) -> None:
        self._background.spawn(self.refresh())

    async def _confirm(self) -> None:
        state = await self._store.fields(self.key)
        if "hub" not in state:
            state = await self._set_once("hub", secrets.token_hex(8))
        if state["hub"] != self.hub_id:
            self.hub_id = ""
        try:
            if self.external:
                state = await self._confirm_external(self.external, state)
            else:
                state = await self._confirm_in_store(state)
        except _WrongPlace:
            self.hub_id = ""
            raise
        self.hub_id, self._known = state["hub"], state
        self.backends = [self.in_store] if "in_store" in state else []
        self.backends += [self.external] if self.external else []

    async def _confirm_in_store(self, state: dict[str, str]) -> dict[str, str]:
        if "marker" not in state and "in_store" not in state:
            state = await self._set_once("in_store", "1")
        if "marker" in state:
            raise _WrongPlace(
                f"This hub's blobs are at {state.get('url', 'a blob URL')}, but ROOST_BLOB_URL is "
                "not set; give every node the same one"
            )
        return state

    async def _confirm_external(self, backend: Backend, state: dict[str, str]) -> dict[str, str]:
        if "marker" not in state:
            marker = secrets.token_hex(4)
            await backend.write(marker_path(state["hub"], marker), pieces_of(b""))
            state = await self._set_once("marker", marker)
        path = marker_path(state["hub"], state["marker"])
        if await backend.read(path, 0, 1) is None:
            raise _WrongPlace(
                f"{self._url} does not hold this hub's blobs, which were last at "
                f"{state.get('url', 'another place')}. Give every node the same ROOST_BLOB_URL, "
                f"share the folder between hosts, or copy {state['hub']}/ from the old place. If "
                f"the blobs are lost, create the empty file {path} there to go on without them"
            )
        if not self.hub_id and state.get("url") != self._url:
            with contextlib.suppress(StoreUnavailable):  # A full store can do without it.
                await self._store.command("HSET", self.key, "url", self._url)
        return state

    async def _set_once(self, field: str, value: str) -> dict[str, str]:
        await self._store.run(self.key, _SetOnce(field, value))
        if not {"hub", field} <= (state := await self._store.fields(self.key)).keys():
            raise StoreUnavailable
        return state

    def _record(self, error: BackendFailed) -> None:
        metrics.blob_failures.inc()
        if not self._failure:
            metrics.blobs_up.set(0)
            self._background.spawn(self._await_recovery())
        self._report(error)

    def _report(self, error: BackendFailed) -> None:
        if isinstance(error, _WrongPlace) and not isinstance(self._failure, _WrongPlace):
            logger.error("The blob store is failing: %s", error)
        elif not self._failure:
            logger.warning("The blob store at %s is failing (%s)", self._url, error)
        self._failure = error

    async def _await_recovery(self) -> None:
        while not await self._probe():
            await asyncio.sleep(self._settings.tick)
        self._failure = None
        metrics.blobs_up.set(1)
        logger.info("The blob store is back")

    async def _probe(self) -> bool:
        try:
            await self._confirm()
            if self.external:
                await self.external.write(f"{self.hub_id}/probe", pieces_of(b"probe"))
        except BackendFailed as error:
            self._report(error)
        except StoreUnavailable:
            pass
        else:
            return True
        return False


def _identity(state: dict[str, str]) -> dict[str, str]:
    """Hosts may mount one folder at different paths."""
    return {field: value for field, value in state.items() if field != "url"}
