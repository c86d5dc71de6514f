"""Sets up the platform secret, the embedded store and its blob folder before the nodes start."""

import contextlib
import logging
from collections.abc import Iterator

import msgspec

from roost_hub.core.errors import StartupError
from roost_hub.core.settings import Settings
from roost_hub.server.data_dir import DataDir
from roost_hub.store.blobs.folder import make_folder
from roost_hub.store.blobs.urls import folder_at
from roost_hub.store.client import key_name
from roost_hub.store.embedded import embedded_store
from roost_hub.store.memory_limit import default_max_memory
from roost_hub.store.write_guard import Limits

logger = logging.getLogger(__name__)

_MIN_SECRET_LENGTH = 16


@contextlib.contextmanager
def provisioned(settings: Settings) -> Iterator[Settings]:
    """Yield `settings`, with a generated secret and an embedded store if it names none."""
    data_dir = DataDir(settings.data_dir)
    secret = settings.platform_secret or data_dir.ensure_secret()
    if len(secret) < _MIN_SECRET_LENGTH:
        logger.warning("PLATFORM_SECRET is short enough to be guessed; use 32 random characters")
    with contextlib.ExitStack() as stack:
        blob_url, max_memory = settings.blob_url, None
        if not (url := settings.redis_url):
            data_dir.create()
            limits = store_limits(settings)
            url = stack.enter_context(embedded_store(data_dir.store, limits))
            max_memory = limits.max_memory
            blob_url = blob_url or data_dir.blobs.absolute().as_uri()
        _make_blob_folder(blob_url)
        yield msgspec.structs.replace(
            settings,
            platform_secret=secret,
            redis_url=url,
            blob_url=blob_url,
            max_store_memory=max_memory,
        )


def store_limits(settings: Settings) -> Limits:
    max_memory = settings.max_store_memory or default_max_memory(settings.workers)
    return Limits(max_memory, key_name(settings.store_prefix, "format"))


def _make_blob_folder(url: str) -> None:
    try:
        if folder := folder_at(url):
            make_folder(folder)
    except OSError as error:
        raise StartupError(f"The blob folder (ROOST_BLOB_URL) cannot be made: {error}") from None
