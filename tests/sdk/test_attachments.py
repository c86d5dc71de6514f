"""Files that the hub stores, from a caller to a handler and back."""

import asyncio
import hashlib
import os
import tracemalloc

import pytest

from roost import Client, NamedFile, Refused, Result, TransferFailed
from roost.files.fetching import path_on_hub
from roost_protocol import Attachment
from tests.support.served import Served
from tests.support.servers import Wiretap

MIB = 1024 * 1024


@pytest.fixture
async def served(scene, hub, owner):
    return await Served.create(scene, hub, owner)


@pytest.fixture
async def client(hub, owner):
    async with Client(hub.url, owner.token) as client:
        yield client


@pytest.fixture
async def tap(hub):
    async with Wiretap(hub.port) as tap:
        yield tap


async def mirror(request):
    yield Result(
        files=[
            NamedFile(each.name, await request.read_attachment(each), each.type)
            for each in request.attachments
        ]
    )


async def test_every_kind_of_source_goes_there_and_back(served, client, tmp_path):
    await served.start(mirror)
    (path := tmp_path / "报告 1.txt").write_text("path")
    stored = await client.store_file(NamedFile(".a", b"stored", "x/y"))
    call = client.call("agent", "go", attach=[path, b"", stored, NamedFile("A", b"named")])
    saved = await call.save_attachments(tmp_path / "out")
    assert {each.name: each.read_text() for each in saved} == {
        "报告_1.txt": "path",
        "file-2": "",
        "a": "stored",
        "_A": "named",
    }
    assert [each.type for each in call.attachments[::2]] == ["text/plain", "x/y"]
    assert await call.read_attachment(call.attachments[0]) == b"path"


async def test_a_queued_call_keeps_its_files(served, client):
    call = await client.start("agent", "go", attach=b"early", queue_for=60)
    await served.start(mirror)
    assert await call.read_attachment((await call.wait()).attachments[0]) == b"early"


async def test_an_agent_exchanges_files_with_another(scene, hub, owner, served, client):
    async def delegate(request):
        call = request.call(served.identity.id, "go", attach=b"inner")
        await call.text()
        yield (await call.read_attachment(call.attachments[0])).decode()

    await served.start(mirror)
    await Served(scene, hub, owner, await owner.create("outer")).start(delegate)
    assert await client.call("outer", "go").text() == "inner"


async def test_a_refused_call_leaves_only_the_files_that_were_stored_before(served, client):
    kept = await client.store_file(b"kept")
    with pytest.raises(Refused, match=r"offline|not connected"):
        await client.call("agent", "go", attach=[kept, b"new"]).text()
    assert await client.stored_files() == [kept]
    await client.delete_file(kept.id)
    assert await client.stored_files() == []


async def test_cut_connections_are_retried_in_every_direction(served, owner, tap, tmp_path):
    content, cuts = os.urandom(24 * MIB), []

    def cut_once(stage):
        if stage not in cuts:
            cuts.append(stage)
            tap.cut()

    class Interrupted(NamedFile):
        def _open(self):
            file = super()._open()
            asyncio.get_running_loop().call_later(0.02, cut_once, self.name)
            return file

    async def handler(request):
        pieces = []
        async for piece in request.stream_attachment(request.attachments[0]):
            cut_once("to the agent")
            pieces.append(piece)
        yield Result(files=[Interrupted("from the agent", b"".join(pieces))])

    await served.start(handler, url=tap.url)
    async with Client(tap.url, owner.token) as client:
        call = await client.start("agent", "go", attach=Interrupted("from the caller", content))
        (saved,) = await call.save_attachments(
            tmp_path, progress=lambda *_: cut_once("to the caller")
        )
    assert (saved.read_bytes() == content, len(cuts)) == (True, 4)


@pytest.mark.system
async def test_100_mb_is_never_held_in_memory(served, client, tmp_path):
    async def handler(request):
        path = await request.save_attachment(request.attachments[0], tmp_path / "copy")
        yield Result(files=[path])

    with (source := tmp_path / "source").open("wb") as file:
        file.writelines(os.urandom(10**6) for _ in range(100))
    await served.start(handler)
    tracemalloc.start()
    try:
        (saved,) = await client.call("agent", "go", attach=source).save_attachments(tmp_path / "o")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    with source.open("rb") as sent, saved.open("rb") as got:
        assert len({hashlib.file_digest(each, "sha256").digest() for each in (sent, got)}) == 1
    assert peak < 16 * MIB


async def test_a_link_to_another_server_gets_no_key_and_is_not_saved(
    owner, client, receiver, tmp_path
):
    agent = await owner.connect()
    call = await client.start(agent.id, "go")
    link = {"name": "a", "url": receiver.url, "type": "text/plain"}
    await agent.done(await agent.expect("message"), attachments=[link])
    assert await call.save_attachments(tmp_path) == []
    with pytest.raises(TransferFailed, match="not a public address"):
        await call.read_attachment(call.attachments[0])
    assert receiver.posts.empty()


@pytest.mark.parametrize("path", ["/metrics", "/api/files/../calls", "/api/files/a/../../calls"])
def test_only_a_files_route_is_fetched_from_the_hub(path):
    assert path_on_hub(Attachment("a", f"http://hub.test{path}", "")) is None
