"""The blobs in a backup: the files of the hub's blob folder, as members under `blobs/`."""

import re
import shutil
import zipfile
from pathlib import Path

from roost_hub.core.errors import StartupError
from roost_hub.store.blobs.backend import DRAFT_SUFFIX
from roost_hub.store.blobs.folder import make_folder, sync
from roost_hub.store.blobs.paths import SHARDS, marker_path
from roost_hub.store.snapshots import BlobsAt

_PREFIX = "blobs/"
_PATH = re.compile(r"[0-9a-f]+/([0-9a-f]{2}/)?\w[\w.%~-]*")


def add_blobs(archive: zipfile.ZipFile, folder: Path, hub: BlobsAt) -> None:
    """Deletions in `folder` must have been paused since before the store's snapshot was taken."""
    marker = folder / marker_path(hub.hub_id, hub.marker)
    if not marker.exists():
        raise StartupError(
            f"{folder} does not hold this hub's blobs, which were last at {hub.url}; "
            "give this command the hub's ROOST_BLOB_URL"
        )
    _add(archive, folder, marker)
    for shard in SHARDS:
        for file in (folder / hub.hub_id / shard).glob("*"):
            if file.suffix != DRAFT_SUFFIX and _PATH.fullmatch(file.relative_to(folder).as_posix()):
                _add(archive, folder, file)


def extract_blobs(archive: zipfile.ZipFile, folder: Path) -> None:
    """Durable on return. Raises ValueError for a name that no backup has."""
    parents = set[Path]()
    for member in archive.infolist():
        if not member.filename.startswith(_PREFIX):
            continue
        if not _PATH.fullmatch(path := member.filename.removeprefix(_PREFIX)):
            raise ValueError(path)
        file = folder / path
        make_folder(file.parent)
        file.touch(mode=0o600)
        with archive.open(member) as content, file.open("wb") as copy:
            shutil.copyfileobj(content, copy)
        sync(file)
        parents.add(file.parent)
    for parent in parents:
        sync(parent)


def install_blobs(extracted: Path, folder: Path) -> None:
    """Move each hub's blobs into `folder`, but never over blobs that a hub may be using."""
    hubs = list(extracted.iterdir())
    if taken := [folder / hub.name for hub in hubs if (folder / hub.name).exists()]:
        raise StartupError(f"{taken[0]} exists; move it away or pass another ROOST_BLOB_URL")
    for hub in hubs:
        make_folder(folder)
        hub.rename(folder / hub.name)
        sync(folder)


def _add(archive: zipfile.ZipFile, folder: Path, file: Path) -> None:
    # They are compressed already.
    archive.write(file, _PREFIX + file.relative_to(folder).as_posix(), zipfile.ZIP_STORED)
