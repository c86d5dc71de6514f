"""From format 1, where the store holds skills' texts and packages, to format 2, where blobs do.

Each is copied to a blob, and then one script points the release at the copy and removes the
original. A copy that a kill leaves behind was never kept, so it expires.
"""

import asyncio
import logging
from collections.abc import AsyncIterator
from typing import Literal

import msgspec

from roost_hub.store.blobs import Blobs, BlobsUnavailable
from roost_hub.store.client import Store
from roost_hub.store.script import Script

logger = logging.getLogger(__name__)

_BATCH = 200


class _Content(msgspec.Struct):
    id: str
    """`<author>:<random>` in format 1. A blob's id has no colon."""


class _Release(msgspec.Struct):
    version: str
    text: _Content
    package: _Content | None


class _Replaced(msgspec.Struct):
    outcome: Literal["moved", "unwanted", "expired"]


class _ReplaceContent(Script[_Replaced]):
    """Points a release at a blob and keeps that, if it still refers to the old content."""

    file = "format_2_skills.lua"
    slug: str
    version: str
    part: str
    old_id: str
    old_key: str
    new_id: str


async def migrate(store: Store, blobs: Blobs) -> None:
    moved, cursor = 0, None
    while cursor != 0:
        cursor, users = await store.command(
            "HSCAN", store.key("users"), cursor or 0, "COUNT", _BATCH
        )
        slots = [f"u:{user_id.decode()}" for user_id in users]
        lists = [store.command("HKEYS", store.key(slot, "skills")) for slot in slots]
        for slot, slugs in zip(slots, await asyncio.gather(*lists), strict=True):
            for slug in slugs:
                moved += await _move_skill(store, blobs, slot, slug.decode())
    logger.info("Moved %d texts and packages of skills to the blob store", moved)


async def _move_skill(store: Store, blobs: Blobs, slot: str, slug: str) -> int:
    moved = 0
    for record in await store.command("HVALS", store.key(slot, "skills", "releases", slug)):
        release = msgspec.json.decode(record, type=_Release)
        for part, old in (("text", release.text), ("package", release.package)):
            if old is None or ":" not in old.id:
                continue
            old_key = store.key(slot, "skills", "spool", old.id.rpartition(":")[2])
            blob = await blobs.write(slot, _pieces(store, old_key))
            replace = _ReplaceContent(slug, release.version, part, old.id, old_key, blob.id)
            outcome = (await store.run(store.key(slot, "skills"), replace)).outcome
            if outcome == "expired":
                raise BlobsUnavailable("The content took too long to store")
            moved += outcome == "moved"
    return moved


async def _pieces(store: Store, key: str) -> AsyncIterator[bytes]:
    position = 0
    while (piece := await store.command("LINDEX", key, position)) is not None:
        yield piece
        position += 1
