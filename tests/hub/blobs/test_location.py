"""Nodes that disagree on where blobs are, and a hub whose blobs move."""

import re
import shutil

import pytest

from roost_hub.core.errors import Refusal, StartupError
from roost_hub.core.settings import MIB, Settings
from roost_hub.store.blobs import BlobsUnavailable
from tests.support.blobs import blob_files, noise
from tests.support.scene import until


async def takes_writes(node):
    try:
        return await node.kept(b"again")
    except BlobsUnavailable:
        return None


@pytest.mark.parametrize(
    "url",
    ["blobs", "/var/blobs", "file://blobs", "https://host/b", "s3://", "s3://id:hunter2@bucket"],
)
def test_a_bad_url_is_refused_without_being_quoted(url):
    with pytest.raises(StartupError, match=r"^ROOST_BLOB_URL is not valid.*s3://bucket") as refused:
        Settings.load({"ROOST_BLOB_URL": url})
    assert "hunter2" not in str(refused.value)


async def test_a_folder_that_cannot_be_made_is_named(local, folder):
    folder.write_text("a file")
    with pytest.raises(StartupError, match=r"ROOST_BLOB_URL.*blobs here"):
        await local.start(blob_url=folder.as_uri())


async def test_start_up_says_when_blobs_stay_in_the_store(local, caplog):
    await local.start()
    assert "set ROOST_BLOB_URL" in caplog.text


async def test_a_node_that_looks_elsewhere_does_not_start(local, folder, tmp_path):
    first, other = await local.start(blob_url=folder.as_uri()), tmp_path / "other"
    blob = await first.kept(b"content")
    with pytest.raises(StartupError, match=r"blobs%20here, but ROOST_BLOB_URL is not set"):
        await local.start()
    with pytest.raises(StartupError, match=r"other does not hold .* last at .*blobs%20here"):
        await local.start(blob_url=other.as_uri())
    assert not list(other.iterdir())

    shutil.copytree(folder, other, dirs_exist_ok=True)
    assert await (await local.start(blob_url=other.as_uri())).read(blob) == b"content"


async def test_a_hub_whose_blobs_are_lost_can_go_on_as_its_message_says(local, folder):
    async with local.running(blob_url=folder.as_uri()) as node:
        lost = await node.kept(b"lost")
    shutil.rmtree(folder)
    with pytest.raises(StartupError) as refused:
        await local.start(blob_url=folder.as_uri())
    marker = folder / re.search(r"create the empty file (\S+)", str(refused.value))[1]
    marker.parent.mkdir()
    marker.touch()
    node = await local.start(blob_url=folder.as_uri())
    assert await node.read(await node.kept(b"new")) == b"new"
    with pytest.raises(Refusal, match="expired or was deleted"):
        await node.read(lost)


async def test_a_folder_that_is_unmounted_is_an_outage_and_not_a_loss(local, folder, caplog):
    caplog.set_level("INFO")
    node = await local.start(blob_url=folder.as_uri())
    blob, away = await node.kept(b"content"), folder.with_name("away")
    folder.rename(away)
    folder.mkdir()
    for _ in range(3):
        with pytest.raises(BlobsUnavailable):
            await node.write(b"misplaced")
        with pytest.raises(BlobsUnavailable):
            await node.read(blob)
    assert not list(folder.iterdir())
    away.replace(folder)
    await until(lambda: takes_writes(node))
    assert await node.read(blob) == b"content"
    assert caplog.text.count("No such file") == caplog.text.count("The blob store is back") == 1


@pytest.mark.system
async def test_blobs_leave_the_store_once_there_is_a_url_and_stay_readable(local, blob_url):
    async with local.running() as node:
        contents = [noise(3 * MIB), *(noise(1000, seed) for seed in range(40))]
        blobs = [await node.kept(content) for content in contents]
    one, other = [await local.start(blob_url=blob_url) for _ in "12"]

    async def has_moved():
        is_empty = not await one.paths(one.location.in_store)
        assert [await other.read(blob) for blob in blobs] == contents
        return is_empty == bool(blob_url)

    await until(has_moved, 60)
    assert await one.paths() == {await one.path_of(blob) for blob in blobs}


async def test_a_running_node_without_the_url_stops_using_blobs(local, folder, caplog):
    old = await local.start()
    blob = await old.kept(b"content")
    new = await local.start(blob_url=folder.as_uri())

    async def has_left_the_store():
        return await old.store.command("EXISTS", old.store.key(f"blobs:{blob.id[:2]}")) == 0

    await until(has_left_the_store)
    with pytest.raises(BlobsUnavailable):
        await old.read(blob)
    with pytest.raises(BlobsUnavailable):
        await old.write(b"misplaced")
    assert "give every node the same one" in caplog.text
    assert (await new.read(blob), len(blob_files(folder))) == (b"content", 1)
