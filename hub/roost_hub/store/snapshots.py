"""Saving the embedded store's data as one RDB file, and restoring it from one."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from redis import Redis, RedisError

from roost_hub.core.errors import StartupError
from roost_hub.core.settings import MIB
from roost_hub.store.embedded import embedded_store

_JOURNAL = "appendonlydir"
_MANIFEST = "appendonly.aof.manifest"
_BASE = "appendonly.aof.1.base.rdb"


class BlobsAt(NamedTuple):
    """What the store says of its hub's blobs, if they are in a folder or a bucket."""

    hub_id: str
    marker: str
    url: str


class Snapshot(NamedTuple):
    file: Path
    data_format: int
    blobs: list[BlobsAt]
    """One for each key prefix."""


def holds_data(store: Path) -> bool:
    return (store / _JOURNAL / _MANIFEST).exists()


def take_snapshot(store: Path, scratch: Path) -> Snapshot:
    """An RDB file in `scratch`, whether or not a server is using `store`.

    The append-only files only grow, so a copy of them is what a power cut would have left. A second
    server loads the copy, drops an incomplete last change, and saves the data that is still live.
    """
    (scratch / _JOURNAL).mkdir()
    while not _copy_journal(store / _JOURNAL, scratch / _JOURNAL):
        pass
    with _loaded(scratch) as client:
        client.save()
        return Snapshot(scratch / "dump.rdb", _data_format(client), _blobs_at(client))


def install_snapshot(snapshot: Path, store: Path) -> None:
    """Move `snapshot` into the new directory `store`, and make sure that a server can load it."""
    # It becomes the base of the append-only files, since a server with those ignores dump.rdb.
    (store / _JOURNAL).mkdir(mode=0o700, parents=True)
    snapshot.rename(store / _JOURNAL / _BASE)
    (store / _JOURNAL / _MANIFEST).write_text(f"file {_BASE} seq 1 type b\n")
    with _loaded(store) as client:
        _data_format(client)


def _copy_journal(source: Path, target: Path) -> bool:
    """False, with nothing copied, if the server has just compacted its files."""
    manifest = (source / _MANIFEST).read_text()
    entries = [line.split() for line in manifest.splitlines() if line.startswith("file ")]
    # Files of type "h" (history) have been replaced, and the server is about to delete them.
    names = [entry[1] for entry in entries if entry[5] != "h"]
    with contextlib.ExitStack() as stack:
        try:
            # An open file stays readable even if a compaction deletes it.
            files = [stack.enter_context((source / name).open("rb")) for name in names]
        except FileNotFoundError:
            if (source / _MANIFEST).read_text() == manifest:
                raise
            return False
        sizes = [os.fstat(file.fileno()).st_size for file in files]
        if (source / _MANIFEST).read_text() != manifest:
            return False
        for name, file, size in zip(names, files, sizes, strict=True):
            _copy_start(file, size, target / name)
    (target / _MANIFEST).write_text(manifest)
    return True


def _copy_start(source: BinaryIO, size: int, target: Path) -> None:
    with target.open("wb") as copy:
        while piece := source.read(min(MIB, size - copy.tell())):
            copy.write(piece)


@contextlib.contextmanager
def _loaded(store: Path) -> Iterator[Redis]:
    try:
        with embedded_store(store) as url, Redis.from_url(url, socket_timeout=None) as client:
            yield client
    except RedisError as error:
        raise StartupError(f"The copy of the store failed: {error}") from None


def _data_format(client: Redis) -> int:
    # Match any key prefix, since this command may not have the hub's settings. The scan delays
    # nobody, because no hub uses this server.
    found = [client.get(key) for key in client.scan_iter("*:{format}", 10_000, "string")]
    if not (formats := [int(each) for each in found if each and each.isdigit()]):
        raise StartupError("The store holds no data of Roost's")
    return max(formats)


def _blobs_at(client: Redis) -> list[BlobsAt]:
    keys = client.scan_iter("*:{blobs}", 10_000, "hash")
    states = [client.hmget(key, "hub", "marker", "url") for key in keys]
    return [BlobsAt(*(os.fsdecode(part or "") for part in state)) for state in states if state[1]]
