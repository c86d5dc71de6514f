"""Sets up the platform secret, the embedded store and its blob folder before the nodes start."""

import contextlib
import logging
from collections.abc import Iterator

import msgspec

from roost_hub.core.settings import Settings
from roost_hub.server.data_dir import DataDir
from roost_hub.store.embedded import embedded_store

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
        blob_url = settings.blob_url
        if not (url := settings.redis_url):
            data_dir.create()
            url = stack.enter_context(embedded_store(data_dir.store))
            blob_url = blob_url or data_dir.blobs.absolute().as_uri()
        yield msgspec.structs.replace(
            settings, platform_secret=secret, redis_url=url, blob_url=blob_url
        )
