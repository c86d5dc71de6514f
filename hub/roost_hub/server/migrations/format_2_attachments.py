"""To format 2: the attachments of version 1 agents become stored files of their callers.

Each keeps its link and its expiry. Nothing lists them, so this step scans the keyspace. It spans
slots, so it converts one attachment at a time, in an order that can be repeated from any point.
"""

import hashlib
import logging
import re
from collections.abc import AsyncIterator

import msgspec

from roost_hub.core.clock import now_ms
from roost_hub.core.errors import StoreUnavailable
from roost_hub.core.settings import Settings
from roost_hub.store.blobs import Blob, Blobs
from roost_hub.store.client import LINK_ERRORS, Store
from roost_hub.store.schedule import Schedule
from roost_hub.store.script import Script

logger = logging.getLogger(__name__)


class _Attachment(msgspec.Struct):
    caller: str
    name: str
    spool: Blob


class _Agent(msgspec.Struct):
    owner_id: str = ""


class _Added(msgspec.Struct):
    is_new: bool


class _AddFile(Script[_Added]):
    """Store a file with one use, which ends at its first check since it names no call."""

    file = "format_2_attachments.lua"
    record: bytes
    lifetime_ms: int


async def migrate(store: Store, blobs: Blobs, settings: Settings) -> None:
    schedule, count = Schedule(store, "file-checks", settings), 0
    for key in await _attachment_keys(store):
        count += await _convert(store, blobs, schedule, key)
    logger.info("Converted %d attachments to stored files", count)


async def _attachment_keys(store: Store) -> set[str]:
    pattern = store.key("a:*", "attachment", "*")
    try:
        return {key.decode() async for key in store.topology.client.scan_iter(pattern, 10_000)}
    except LINK_ERRORS:
        raise StoreUnavailable from None


async def _convert(store: Store, blobs: Blobs, schedule: Schedule, key: str) -> bool:
    stored, lifetime_ms = await store.command("GET", key), await store.command("PTTL", key)
    match = re.search(r"\{a:([0-9a-f-]+)\}:attachment:([0-9a-f-]+)$", key)
    if not (match and stored and stored.startswith(b"{") and lifetime_ms > 0):
        return False  # It has expired, or has been converted.
    old = msgspec.json.decode(stored, type=_Attachment)
    account = await _account_of(store, old.caller)
    slot, spool = f"u:{account}", store.key(f"spool:{old.spool.id}")
    blob = await blobs.write(slot, _pieces(store, spool))
    if blob.sha256 != old.spool.sha256:  # The content has expired, or another node has moved it.
        await blobs.discard(slot, blob.id)
        return False
    file_id = f"{hashlib.sha256(match[2].encode()).hexdigest()[:32]}-{account}"
    record = {
        "id": file_id,
        "name": old.name.rpartition("/")[2],
        "type": "application/octet-stream",
        "blob": blob,
        "caller": old.caller,
        "created_at": now_ms(),
        "attached_by": match[1],
    }
    added = await store.run(store.key(slot), _AddFile(msgspec.json.encode(record), lifetime_ms))
    if not added.is_new:
        await blobs.discard(slot, blob.id)
    await schedule.add(account, lifetime_ms)
    await store.command("SET", key, file_id, "XX", "KEEPTTL")
    await store.command("UNLINK", spool)
    return True


async def _account_of(store: Store, caller: str) -> str:
    if not caller.startswith("agent-"):
        return caller
    agent = await store.command("GET", store.key(f"a:{caller.removeprefix('agent-')}"))
    return (agent and msgspec.json.decode(agent, type=_Agent).owner_id) or "platform"


async def _pieces(store: Store, spool: str) -> AsyncIterator[bytes]:
    position = 0
    while (piece := await store.command("LINDEX", spool, position)) is not None:
        yield piece
        position += 1
