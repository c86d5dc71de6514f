"""Outbound deliveries whose bodies are kept in blobs."""

import asyncio
import hmac
import os

import pytest

from roost_hub.core.settings import MIB
from roost_hub.store.blobs import PIECE, pieces_of
from roost_hub.store.outbound.queue import Delivery, OutboundQueue
from tests.support.blobs import blob_files, noise
from tests.support.scene import until


@pytest.fixture
async def start(local, folder):
    async def start(**settings):
        node = await local.start(
            blob_url=folder.as_uri(), outbound_networks=("127.0.0.1/32",), **settings
        )
        return node, node.services[OutboundQueue]

    return start


async def is_drained(node):
    keys = (node.store.key("outbound", name) for name in ("due", "bodies", "blobs", "attempts"))
    return not await node.store.command("EXISTS", *keys)


@pytest.mark.parametrize("size", [0, PIECE, PIECE + 1, 9 * MIB])
async def test_a_body_arrives_whole_and_signed_also_on_a_retry(start, folder, receiver, size):
    (node, outbound), body = await start(), noise(size)
    receiver.statuses = [500]
    await outbound.add_streamed("d", receiver.url, pieces_of(body), "secret")
    assert len(blob_files(folder)) == (size > PIECE)
    await outbound.add(Delivery("d", receiver.url, body, "secret"))  # A repeat.
    for post in (await receiver.next(), await receiver.next()):
        assert (post.body == body, post.headers["content-length"]) == (True, str(size))
        assert "transfer-encoding" not in post.headers
        signed = f"d.{post.headers['x-roost-timestamp']}.".encode() + body
        digest = hmac.digest(b"secret", signed, "sha256").hex()
        assert post.headers["x-roost-signature"] == f"sha256={digest}"
    await until(lambda: is_drained(node))
    assert not blob_files(folder)
    assert receiver.posts.empty()


async def test_a_delivery_that_a_full_lane_drops_frees_its_blob(start, folder, receiver):
    node, outbound = await start()
    outbound.stop_taking()
    for number in range(103):
        await outbound.add(Delivery(str(number), receiver.url, bytes(PIECE + 1), "secret"), "lane")
    await until(lambda: len(blob_files(folder)) == 100)
    assert await node.store.command("HLEN", node.store.key("outbound", "bodies")) == 100


async def test_an_outage_of_the_blob_store_uses_up_no_attempts(start, folder, receiver):
    node, outbound = await start(outbound_attempts=2)
    receiver.statuses = [500]
    await outbound.add(Delivery("before", receiver.url, bytes(MIB), "secret"))
    await receiver.next()
    away = folder.rename(folder.with_name("away"))
    await outbound.add(Delivery("during", receiver.url, bytes(MIB), "secret"))
    assert (await receiver.next()).headers["x-roost-delivery"] == "during"

    due_times = set()

    async def was_put_off_often():
        due_times.add(
            await node.store.command("ZSCORE", node.store.key("outbound", "due"), "before")
        )
        return len(due_times) > 6

    await until(was_put_off_often)
    away.rename(folder)
    assert (await receiver.next()).body == bytes(MIB)


async def test_a_body_that_is_lost_is_given_up_on(start, folder, receiver, caplog):
    node, outbound = await start(outbound_attempts=1)
    outbound.stop_taking()
    await outbound.add(Delivery("lost", receiver.url, noise(MIB), "secret"))
    os.truncate(*blob_files(folder), PIECE * 2)
    await start(outbound_attempts=1)
    await until(lambda: is_drained(node))
    assert "Gave up on delivery lost" in caplog.text
    assert receiver.posts.empty()


async def test_a_slow_blob_store_neither_times_out_nor_repeats_a_delivery(
    start, receiver, monkeypatch
):
    node, outbound = await start(outbound_timeout=1, store_timeout=0.5)
    read = node.backend.read

    async def read_slowly(*arguments):
        await asyncio.sleep(0.1)
        return await read(*arguments)

    monkeypatch.setattr(node.backend, "read", read_slowly)
    await outbound.add(Delivery("slow", receiver.url, noise(4 * MIB), "secret"))
    assert (await receiver.next()).body == noise(4 * MIB)
    await until(lambda: is_drained(node))
    assert receiver.posts.empty()
