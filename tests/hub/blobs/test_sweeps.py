"""What is deleted, when, and what never is."""

import asyncio
import functools
import time

import pytest

from roost_hub.core.clock import now_ms
from roost_hub.store.blobs import PIECE, BlobsUnavailable, pieces_of
from roost_hub.store.blobs.folder import deletions_paused
from tests.support.blobs import SLOT, blob_files, noise
from tests.support.scene import until

LISTING = {"blob_listing_interval": 0.3}


async def whole_listing(node):
    """Wait until the listing sweep has been through every shard from start to end."""

    async def turns():
        return int(await node.store.command("HGET", f"{node.location.key}:listing", "turns") or 0)

    async def has_passed(number):
        return await turns() > number

    await until(functools.partial(has_passed, await turns() + 260), 60)


async def test_a_blob_goes_when_it_is_unkept_expired_or_dropped(local, blob_url):
    node = await local.start(blob_url=blob_url, blob_grace=2)
    kept, expiring, dropped = [await node.kept(b"content") for _ in range(3)]
    unkept = await node.write(b"content")
    await node.store.command("ZADD", node.ledger, now_ms() + 3000, expiring.id)
    await node.blobs.discard(SLOT, dropped.id)
    for blob in (dropped, unkept, expiring):
        await until(functools.partial(node.lacks, blob))

    async def is_tidy():
        ids = await node.store.command("ZRANGE", node.ledger, 0, -1)
        is_scheduled = await node.store.command("EXISTS", node.store.key("blobs:due"))
        return ids == [kept.id.encode()] and not is_scheduled

    await until(is_tidy)
    assert await node.paths() == {await node.path_of(kept)}


@pytest.mark.system
async def test_thousands_that_expire_together_all_go(local, folder):
    node = await local.start(blob_url=folder.as_uri())
    last = await node.kept(b"last")
    expired = [part for number in range(5000) for part in (0, f"{number:020x}")]
    await node.store.command("ZADD", node.ledger, *expired, 1, last.id)
    await node.blobs.sweep_by(SLOT)
    await until(lambda: not blob_files(folder))


@pytest.mark.system
async def test_a_slow_write_outlasts_the_grace_but_a_stalled_one_fails(local, folder):
    node = await local.start(blob_url=folder.as_uri(), blob_grace=1.5)

    async def slow():
        began = time.monotonic()
        while time.monotonic() - began < 3:
            yield bytes(PIECE)
            await asyncio.sleep(0.05)

    async def is_forgotten():
        return not await node.store.command("EXISTS", node.ledger)

    async def stalled():
        yield noise(4 * PIECE)
        await until(is_forgotten)
        yield b"the rest"

    blob = await node.blobs.write(SLOT, slow())
    assert await node.read(blob) == bytes(blob.size)
    with pytest.raises(BlobsUnavailable, match="took too long"):
        await node.blobs.write(SLOT, stalled())
    await until(lambda: not list(folder.glob("*/??/*")))


async def test_the_listing_removes_what_a_crash_left_and_nothing_else(local, blob_url):
    node, _ = [await local.start(blob_url=blob_url, blob_grace=2, **LISTING) for _ in "12"]
    kept, orphan, overdue = [await node.kept(b"content") for _ in range(3)]
    path = await node.path_of(kept)
    strangers = path.rpartition("/")[0] + "/notes.txt"
    for other in (f"{path}.0123.draft", strangers):
        await node.backend.write(other, pieces_of(b"other"))
    await node.store.command("DEL", node.store.key("blobs:due"))
    await node.store.command("ZREM", node.ledger, orphan.id)
    await node.store.command("ZADD", node.ledger, 1, overdue.id)

    async def only_those_remain():
        return await node.paths() == {path, strangers}

    await until(only_those_remain, 60, 0.5)
    await whole_listing(node)
    assert await only_those_remain()


@pytest.mark.system
async def test_the_listing_spares_recent_blobs(local, folder):
    node = await local.start(blob_url=folder.as_uri(), **LISTING)
    blob = await node.write(b"content")
    await node.store.command("DEL", node.ledger)
    await whole_listing(node)
    assert await node.holds(blob)


@pytest.mark.system
async def test_an_emptied_or_foreign_store_sweeps_nothing(local, store, folder):
    settings = {"blob_url": folder.as_uri(), "blob_grace": 0.5, **LISTING}
    node = await local.start(redis_url=store.url, **settings)
    await node.kept(b"content")
    before, old_id = blob_files(folder), node.location.hub_id
    await until(lambda: time.time() - before[0].stat().st_mtime > 0.5)
    store.execute("FLUSHALL")
    foreign = await local.start(**settings)
    await asyncio.gather(whole_listing(node), whole_listing(foreign))
    assert blob_files(folder) == before
    await until(lambda: node.location.hub_id not in ("", old_id))
    assert await node.read(await node.kept(b"new")) == b"new"


@pytest.mark.system
@pytest.mark.parametrize("pause", ["backup", "key"])
async def test_no_sweep_deletes_during_a_backup(local, folder, stack, pause):
    node = await local.start(blob_url=folder.as_uri(), blob_grace=1, **LISTING)
    dropped, orphan = await node.kept(b"dropped"), await node.kept(b"orphan")
    if pause == "backup":
        stack.enter_context(deletions_paused(folder))
    else:
        await node.store.command("SET", f"{node.location.key}:paused", 1)
    await node.blobs.discard(SLOT, dropped.id)
    await node.store.command("ZREM", node.ledger, orphan.id)
    await until(lambda: all(time.time() - f.stat().st_mtime > 1 for f in blob_files(folder)))
    await whole_listing(node)
    assert len(blob_files(folder)) == 2

    stack.close()
    await node.store.command("DEL", f"{node.location.key}:paused")
    await until(lambda: not blob_files(folder))
