"""The backend that a `ROOST_BLOB_URL` names."""

from pathlib import Path
from urllib.parse import unquote, urlsplit

from roost_hub.core.settings import Settings
from roost_hub.store.blobs.backend import Backend
from roost_hub.store.blobs.folder import FolderBackend

_SLOW_FACTOR = (
    6  # How much longer than a request a disk's flush, or one part of an upload, may take.
)


def folder_at(url: str) -> Path | None:
    parts = urlsplit(url)
    return Path(unquote(parts.path, errors="surrogateescape")) if parts.scheme == "file" else None


def external_backend(settings: Settings) -> Backend | None:
    """None if blobs are to stay in the store."""
    url, timeout = settings.blob_url, settings.blob_timeout
    if not url:
        return None
    if folder := folder_at(url):
        return FolderBackend(folder, _SLOW_FACTOR * timeout)
    from roost_hub.store.blobs.s3 import S3Backend  # Its library costs memory and start-up time.

    return S3Backend(url, timeout, _SLOW_FACTOR * timeout)
