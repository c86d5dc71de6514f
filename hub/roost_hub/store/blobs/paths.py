"""A blob's path is `<hub id>/<shard>/<slot>.<blob id>`, where the shard is the start of its id."""

import re
import secrets
from urllib.parse import quote, unquote

SHARDS = [f"{number:02x}" for number in range(256)]

_NAME = re.compile(r"(.+)\.([0-9a-f]{20})")


def new_blob_id() -> str:
    return secrets.token_hex(10)


def path_of(hub_id: str, slot: str, blob_id: str) -> str:
    name = quote(f"{slot.replace(':', '_', 1)}.{blob_id}", safe="")
    return f"{hub_id}/{blob_id[:2]}/{name}"


def blob_at(path: str) -> tuple[str, str] | None:
    """The slot and the id, or None if `path` is not a blob's."""
    match = _NAME.fullmatch(unquote(path.rpartition("/")[2]))
    return (match[1].replace("_", ":", 1), match[2]) if match else None


def marker_path(hub_id: str, marker: str) -> str:
    """An empty file, by which a node recognises the place that holds the hub's blobs."""
    return f"{hub_id}/marker-{marker}"
