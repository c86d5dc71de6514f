"""Backs up a data directory to a ZIP file, and restores it. Both raise StartupError or OSError."""

import contextlib
import errno
import shutil
import tempfile
import zipfile
import zlib
from pathlib import Path

import msgspec

from roost_hub.core.clock import iso, now_ms
from roost_hub.core.errors import StartupError
from roost_hub.core.settings import Settings
from roost_hub.server.backup_blobs import add_blobs, extract_blobs, install_blobs
from roost_hub.server.data_dir import DataDir
from roost_hub.store.blobs.folder import deletions_paused, make_folder, sync
from roost_hub.store.blobs.urls import folder_at
from roost_hub.store.embedded import is_in_use
from roost_hub.store.snapshots import holds_data, install_snapshot, take_snapshot
from roost_hub.store.startup import FORMAT_VERSION

_BACKUP_FORMAT = 2  # Format 1 has no blobs.
_LABEL, _SNAPSHOT, _SECRET = "backup.json", "store.rdb", "platform-secret"
# The errors that zipfile and msgspec raise for corrupt input.
_CORRUPTION_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, RuntimeError, ValueError)


class _Formats(msgspec.Struct):
    """The fields that a backup's label has in every version."""

    backup_format: int
    data_format: int


class Label(_Formats):
    taken_at: str
    has_secret: bool
    blobs_left_at: str | None = None
    """The bucket that holds the hub's blobs, which are then not in the backup."""


def back_up(settings: Settings, target: Path) -> Label:
    data_dir = _embedded(settings)
    if not holds_data(data_dir.store):
        raise StartupError(f"{data_dir.path} holds no embedded store; pass the hub's --data-dir")
    if not target.parent.is_dir() or (target.exists() and not target.is_file()):
        raise StartupError(f"{target} must name a file, in a directory that exists")
    secret, taken_at = data_dir.read_secret(), iso(now_ms())
    folder = folder_at(settings.blob_url) or data_dir.blobs
    with (
        deletions_paused(folder) if folder.is_dir() else contextlib.nullcontext(),
        tempfile.TemporaryDirectory(prefix=".backup-", dir=target.parent) as drafts,
        # Work in the data directory: the target's file system may lack space or Unix sockets.
        tempfile.TemporaryDirectory(prefix=".backup-", dir=data_dir.path) as scratch,
    ):
        snapshot = take_snapshot(data_dir.store, Path(scratch))
        in_folder = [hub for hub in snapshot.blobs if not hub.url.startswith("s3:")]
        bucket = next((hub.url for hub in snapshot.blobs if hub not in in_folder), None)
        # Release 0.1 can restore what this command saves of its store, just before an upgrade.
        backup_format = _BACKUP_FORMAT if in_folder else 1
        label = Label(backup_format, snapshot.data_format, taken_at, bool(secret), bucket)
        draft = Path(drafts) / target.name
        draft.touch(mode=0o600)
        with zipfile.ZipFile(
            draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False
        ) as archive:
            archive.writestr(_LABEL, msgspec.json.encode(label))
            archive.write(snapshot.file, _SNAPSHOT)
            if secret:
                archive.writestr(_SECRET, secret)
            for hub in in_folder:
                add_blobs(archive, folder, hub)
        sync(draft)
        draft.replace(target)
    sync(target.parent)
    return label


def restore(settings: Settings, source: Path) -> Label:
    data_dir = _embedded(settings)
    if is_in_use(data_dir.store):
        raise StartupError(f"A hub is using {data_dir.path}; restore into another --data-dir")
    data_dir.create()
    # The root of a fresh volume has lost+found.
    if any(entry.name != "lost+found" for entry in data_dir.path.iterdir()):
        raise StartupError(f"{data_dir.path} is not empty; move it away or pass another --data-dir")
    # A draft must be on the file system of its destination, to be renamed into place.
    if other_folder := folder_at(settings.blob_url):
        make_folder(other_folder)
    with (
        tempfile.TemporaryDirectory(prefix=".restore-", dir=data_dir.path) as scratch,
        tempfile.TemporaryDirectory(prefix=".restore-", dir=other_folder or scratch) as blobs,
    ):
        draft, snapshot = DataDir(scratch), Path(scratch) / _SNAPSHOT
        label, secret = _unpack(source, snapshot, Path(blobs))
        try:
            install_snapshot(snapshot, draft.store)
        except StartupError as error:
            raise StartupError(f"The data in {source} cannot be loaded. {error}") from None
        for path in draft.store.rglob("*"):
            sync(path)
        install_blobs(Path(blobs), other_folder or data_dir.blobs)
        # Fails if a hub has started here meanwhile.
        draft.store.rename(data_dir.store)
    if secret:
        data_dir.write_secret(secret)
    sync(data_dir.path)
    return label


def _embedded(settings: Settings) -> DataDir:
    if settings.redis_url:
        raise StartupError(
            "REDIS_URL is set, and this command is for the embedded store; use that store's tools"
        )
    return DataDir(settings.data_dir)


def _unpack(source: Path, snapshot: Path, blobs: Path) -> tuple[Label, str | None]:
    """Reading a member to its end checks its CRC."""
    with source.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                _refuse_newer(source, msgspec.json.decode(archive.read(_LABEL), type=_Formats))
                label = msgspec.json.decode(archive.read(_LABEL), type=Label)
                snapshot.touch(mode=0o600)
                with archive.open(_SNAPSHOT) as member, snapshot.open("wb") as copy:
                    shutil.copyfileobj(member, copy)
                extract_blobs(archive, blobs)
                return label, archive.read(_SECRET).decode() if label.has_secret else None
        except (*_CORRUPTION_ERRORS, OSError) as error:
            # A corrupt archive causes EINVAL if an offset points before the start of the file.
            if isinstance(error, OSError) and error.errno not in (errno.EINVAL, None):
                raise
            raise StartupError(f"{source} is damaged, or is not a backup of Roost's") from None


def _refuse_newer(source: Path, found: _Formats) -> None:
    for kind, given, known in (
        ("backup", found.backup_format, _BACKUP_FORMAT),
        ("data", found.data_format, FORMAT_VERSION),
    ):
        if given > known:
            cause = f"{source} has {kind} format {given}, and this Roost reads up to {known}"
            raise StartupError(f"{cause}; upgrade Roost")
