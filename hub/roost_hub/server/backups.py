"""Backs up a data directory to a ZIP file, and restores it. Both raise StartupError or OSError."""

import errno
import os
import shutil
import tempfile
import zipfile
import zlib
from pathlib import Path

import msgspec

from roost_hub.core.clock import iso, now_ms
from roost_hub.core.errors import StartupError
from roost_hub.core.settings import Settings
from roost_hub.server.data_dir import DataDir
from roost_hub.store.embedded import is_in_use
from roost_hub.store.snapshots import holds_data, install_snapshot, take_snapshot
from roost_hub.store.startup import FORMAT_VERSION

_BACKUP_FORMAT = 1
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


def back_up(settings: Settings, target: Path) -> Label:
    data_dir = _embedded(settings)
    if not holds_data(data_dir.store):
        raise StartupError(f"{data_dir.path} holds no embedded store; pass the hub's --data-dir")
    if not target.parent.is_dir() or (target.exists() and not target.is_file()):
        raise StartupError(f"{target} must name a file, in a directory that exists")
    secret, taken_at = data_dir.read_secret(), iso(now_ms())
    with (
        tempfile.TemporaryDirectory(prefix=".backup-", dir=target.parent) as drafts,
        # Work in the data directory: the target's file system may lack space or Unix sockets.
        tempfile.TemporaryDirectory(prefix=".backup-", dir=data_dir.path) as scratch,
    ):
        snapshot, data_format = take_snapshot(data_dir.store, Path(scratch))
        label = Label(_BACKUP_FORMAT, data_format, taken_at, has_secret=bool(secret))
        draft = Path(drafts) / target.name
        draft.touch(mode=0o600)
        with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr(_LABEL, msgspec.json.encode(label))
            archive.write(snapshot, _SNAPSHOT)
            if secret:
                archive.writestr(_SECRET, secret)
        _sync(draft)
        draft.replace(target)
    _sync(target.parent)
    return label


def restore(settings: Settings, source: Path) -> Label:
    data_dir = _embedded(settings)
    if is_in_use(data_dir.store):
        raise StartupError(f"A hub is using {data_dir.path}; restore into another --data-dir")
    data_dir.create()
    # The root of a fresh volume has lost+found.
    if any(entry.name != "lost+found" for entry in data_dir.path.iterdir()):
        raise StartupError(f"{data_dir.path} is not empty; move it away or pass another --data-dir")
    with tempfile.TemporaryDirectory(prefix=".restore-", dir=data_dir.path) as scratch:
        draft, snapshot = DataDir(scratch), Path(scratch) / _SNAPSHOT
        label, secret = _unpack(source, snapshot)
        try:
            install_snapshot(snapshot, draft.store)
        except StartupError as error:
            raise StartupError(f"The data in {source} cannot be loaded. {error}") from None
        for path in draft.store.rglob("*"):
            _sync(path)
        # Fails if a hub has started here meanwhile.
        draft.store.rename(data_dir.store)
    if secret:
        data_dir.write_secret(secret)
    _sync(data_dir.path)
    return label


def _embedded(settings: Settings) -> DataDir:
    if settings.redis_url:
        raise StartupError(
            "REDIS_URL is set, and this command is for the embedded store; use that store's tools"
        )
    return DataDir(settings.data_dir)


def _unpack(source: Path, snapshot: Path) -> tuple[Label, str | None]:
    """Reading a member to its end checks its CRC."""
    with source.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                _refuse_newer(source, msgspec.json.decode(archive.read(_LABEL), type=_Formats))
                label = msgspec.json.decode(archive.read(_LABEL), type=Label)
                snapshot.touch(mode=0o600)
                with archive.open(_SNAPSHOT) as member, snapshot.open("wb") as copy:
                    shutil.copyfileobj(member, copy)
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


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
