"""What holds for every place that blobs can be kept in."""

import asyncio
import hashlib
import io
import stat

import psutil
import pytest
import zstandard

from roost_hub.core.errors import Refusal
from roost_hub.core.settings import MIB
from roost_hub.store.blobs import PIECE, pieces_of
from roost_protocol.codes import ErrorCode
from testbed.stores import cluster
from tests.support.blobs import SLOT, blob_files, noise
from tests.support.people import Person
from tests.support.scene import until
from tests.support.skills import fetch, publish, skill_text, zipped


async def test_content_comes_back_in_pieces_whatever_its_size(local, blob_url):
    writer, reader = [await local.start(blob_url=blob_url) for _ in "12"]
    sizes = (0, 1, PIECE - 1, PIECE, PIECE + 1, 2 * PIECE, 11 * MIB + 7)
    for content in (*map(noise, sizes), b"text " * MIB):
        blob = await writer.write(content)
        assert (blob.size, blob.sha256) == (len(content), hashlib.sha256(content).hexdigest())
        pieces = [piece async for piece in reader.blobs.read(SLOT, blob.id)]
        assert pieces == [piece async for piece in pieces_of(content)]


async def test_a_missing_blob_is_gone_and_so_is_another_slots(local, blob_url):
    node = await local.start(blob_url=blob_url)
    blob = await node.write(b"Ann's")
    for slot, blob_id in ((SLOT, "0" * 20), ("u:bob", blob.id), ("u:../u_ann", blob.id)):
        with pytest.raises(Refusal) as refused:
            await node.blobs.open(slot, blob_id)
        assert refused.value.code == ErrorCode.GONE


async def test_damage_is_found_before_the_damaged_piece_is_given_out(local, blob_url, caplog):
    node, content = await local.start(blob_url=blob_url), noise(3 * PIECE)
    blob = await node.write(content)
    path, stored = await node.path_of(blob), b""
    while data := await node.backend.read(path, len(stored), PIECE):
        stored += data
    third = len(stored) // 3
    flips = (0, 9, 13, 16, 17, 22, 1000, third - 1, third + 16, 2 * third + 16, len(stored) - 1)
    for damaged in (
        *(stored[:at] + bytes([stored[at] ^ 1]) + stored[at + 1 :] for at in flips),
        *(stored[:length] for length in (0, 5, third, 2 * third, len(stored) - 1)),
        stored[third : 2 * third] + stored[:third] + stored[2 * third :],
        stored + bytes(4096),
    ):
        await node.backend.write(path, pieces_of(damaged))
        received = bytearray()
        with pytest.raises(Refusal, match="damaged"):  # noqa: PT012
            async for piece in node.blobs.read(SLOT, blob.id):
                received += piece
        assert content.startswith(received)
    assert f"{path} is damaged" in caplog.text


@pytest.mark.parametrize("ending", ["error", "cancel"])
async def test_a_write_that_is_cut_short_leaves_nothing_and_is_no_outage(local, blob_url, ending):
    node, halfway = await local.start(blob_url=blob_url), asyncio.Event()

    async def content():
        yield noise(7 * MIB)
        halfway.set()
        if ending == "error":
            raise ConnectionResetError
        await asyncio.Event().wait()

    writing = asyncio.ensure_future(node.blobs.write(SLOT, content()))
    await halfway.wait()
    if ending == "cancel":
        writing.cancel()
    with pytest.raises(ConnectionResetError if ending == "error" else asyncio.CancelledError):
        await writing

    async def is_empty():
        return not await node.paths()

    await until(is_empty)
    assert await node.read(await node.write(b"next")) == b"next"


async def test_files_are_private_compressed_and_plain_zstandard(local, folder):
    node, content = await local.start(blob_url=folder.as_uri()), b"a line of text\n" * 100_000
    await node.write(content)
    (file,) = blob_files(folder)
    assert file.stat().st_size < len(content) / 100
    reader = zstandard.ZstdDecompressor().stream_reader(io.BytesIO(file.read_bytes()))
    assert reader.readall() == content
    for path in (folder, *folder.rglob("*")):
        assert stat.S_IMODE(path.stat().st_mode) == (0o700 if path.is_dir() else 0o600)


async def test_a_full_store_can_still_move_content_to_blobs_and_delete_them(local, store, folder):
    node = await local.start(redis_url=store.url, blob_url=folder.as_uri())
    store.execute("CONFIG", "SET", "maxmemory", 1)
    blob = await node.write(b"archived")
    assert await node.read(blob) == b"archived"
    await node.blobs.discard(SLOT, blob.id)
    await until(lambda: not blob_files(folder) and not store.execute("EXISTS", node.ledger))


@pytest.mark.system
async def test_a_redis_cluster_holds_blobs_and_gives_them_up(local, folder, tmp_path):
    with cluster(tmp_path) as masters:
        async with local.running(redis_url=masters[0].url) as node:
            blobs = [await node.kept(noise(PIECE + 1, seed)) for seed in range(10)]
        async with local.running(redis_url=masters[0].url, blob_url=folder.as_uri()) as node:
            await node.blobs.discard(SLOT, blobs.pop().id)
            await until(lambda: not any(m.execute("KEYS", "*{blobs:??}*") for m in masters))
            for seed, blob in enumerate(blobs):
                assert await node.read(blob) == noise(PIECE + 1, seed)


@pytest.mark.system
async def test_100_mb_go_in_and_out_in_little_memory(start_hub, store, scene, blob_url):
    hub = start_hub(redis_url=store.url, blob_url=blob_url, max_skill_bytes=110 * MIB)
    author = Person(scene, hub)
    await publish(author, package=zipped({"SKILL.md": skill_text()}))
    package = zipped({"SKILL.md": skill_text(), "data": noise(100_000_000)})

    async def round_trip():
        await publish(author, version="2", package=package)
        return await fetch(scene, hub, author, f"{author.login}/notes/download")

    process = psutil.Process(hub.process.pid)
    sizes = [process.memory_info().rss]
    scene.http.timeout = 60
    trip = scene.spawn(round_trip())
    await until(lambda: sizes.append(process.memory_info().rss) or trip.done(), 100, 0.005)
    assert hashlib.sha256(trip.result().content).digest() == hashlib.sha256(package).digest()
    assert max(sizes) - sizes[0] < 24 * MIB
