"""A hub whose S3 goes away, hangs or refuses it."""

import asyncio
from signal import SIGCONT, SIGSTOP

import pytest

from roost_hub.core.errors import StartupError
from roost_hub.core.settings import MIB
from roost_hub.store.blobs import BlobsUnavailable
from tests.support.blobs import SLOT, noise
from tests.support.people import Person
from tests.support.scene import until
from tests.support.scrapes import Scrape
from tests.support.skills import fetch, publish, skill_text

pytestmark = pytest.mark.s3


async def test_with_s3_away_the_hub_starts_calls_go_on_and_deleting_catches_up(
    start_hub, store, scene, s3
):
    settings = {"redis_url": store.url, "blob_url": s3.url, "env": s3.variables}
    hub = start_hub(**settings)
    author, empty = Person(scene, hub), s3.paths()
    await publish(author)
    kept = s3.paths()
    await publish(author, "unwanted")
    (unwanted,) = s3.paths() - kept
    assert len(kept - empty) == 1

    s3.kill()
    late = await asyncio.to_thread(start_hub, **settings)
    for node in (hub, late):
        refused = await fetch(scene, node, author, f"{author.login}/notes/raw")
        assert (refused.status_code, refused.headers["Retry-After"]) == (503, "1")
        await publish(author.at(node), "refused", status=503)
        agent = await scene.agent(node)
        stream = await scene.relay(node, agent)
        await agent.reply("still here")
        assert await stream.text() == "still here"
    await author.json("DELETE", "/api/skills/unwanted")
    assert Scrape(hub).sum("blobs_up") == 0 < Scrape(hub).sum("blob_failures_total")

    await asyncio.to_thread(s3.start)
    await until(lambda: Scrape(hub).sum("blobs_up") == 2, 60, 0.2)
    await until(lambda: unwanted not in s3.paths(), 60, 0.2)
    for node in (hub, late):
        assert (await fetch(scene, node, author, f"{author.login}/notes/raw")).text == skill_text()
        assert node.output().count("is failing (it cannot be reached)") == 1
        assert node.output().count("The blob store is back") == 1
        assert s3.secret not in node.output()


async def test_an_s3_that_hangs_is_given_up_on(local, bucket):
    node = await local.start(blob_url=bucket.url, blob_timeout=1)
    blob = await node.kept(b"content")

    async def frozen_halfway():
        yield noise(7 * MIB)
        bucket.signal(SIGSTOP)
        yield noise(20 * MIB)

    try:
        with pytest.raises(BlobsUnavailable):
            await node.blobs.write(SLOT, frozen_halfway())
        with pytest.raises(BlobsUnavailable):
            await node.read(blob)
    finally:
        bucket.signal(SIGCONT)


async def test_wrong_credentials_are_named_but_not_quoted(local, bucket, monkeypatch, caplog):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "made-up-and-wrong")
    node = await local.start(blob_url=bucket.url)
    with pytest.raises(BlobsUnavailable):
        await node.write(b"content")
    assert "S3 answered 403 SignatureDoesNotMatch" in caplog.text
    assert "made-up" not in caplog.text
    assert bucket.variables["AWS_ACCESS_KEY_ID"] not in caplog.text


async def test_another_prefix_or_a_malformed_endpoint_stops_the_start(local, bucket, monkeypatch):
    await local.start(blob_url=bucket.url)
    with pytest.raises(StartupError, match="does not hold this hub's blobs"):
        await local.start(blob_url=f"{bucket.url}/other/")
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"127.0.0.1:{bucket.port}")
    with pytest.raises(StartupError, match="AWS_ENDPOINT_URL is not valid"):
        await local.start(blob_url=bucket.url)


def test_a_backup_says_that_it_leaves_the_bucket_out(start_hub, s3, shell, tmp_path):
    hub, file = start_hub(blob_url=s3.url, env=s3.variables), tmp_path / "backup.zip"
    said = shell.run("admin", "backup", file, "--data-dir", hub.data_dir).stderr.decode()
    assert f"Its blobs are in {s3.url} and not in the file" in said
    said = shell.run("admin", "restore", file, "--data-dir", tmp_path / "new").stderr.decode()
    assert f"Its blobs were in {s3.url}" in said
