"""The backend that a `ROOST_BLOB_URL` names."""

from pathlib import Path
from urllib.parse import unquote, urlsplit

from roost_hub.core.settings import Settings
from roost_hub.store.blobs.backend import Backend
from roost_hub.store.blobs.folder import FolderBackend

_DISK_TIMEOUTS = 6  # A busy disk is slow to flush, and unlike a request that cannot be retried.


def folder_at(url: str) -> Path | None:
    parts = urlsplit(url)
    return Path(unquote(parts.path, errors="surrogateescape")) if parts.scheme == "file" else None


def external_backend(settings: Settings) -> Backend | None:
    """None if blobs are to stay in the store."""
    if folder := folder_at(settings.blob_url):
        return FolderBackend(folder, _DISK_TIMEOUTS * settings.blob_timeout)
    return None
