import asyncio
import hashlib
import io
import json
import os
import zipfile

import pytest
from aiortc import RTCConfiguration, RTCPeerConnection, RTCSessionDescription

from roost import Agent, Client, ConfigError, Files, TransferFailed
from roost.files import archives, caller_transfer
from roost_protocol.archive import Limits
from tests.support.people import Person
from tests.support.servers import Wiretap

CONTENT = os.urandom(700_000)


@pytest.fixture(params=["direct", "hub"])
def path(request, monkeypatch):
    monkeypatch.setenv("ROOST_P2P", "on" if request.param == "direct" else "off")
    # This is long enough even on a busy machine.
    monkeypatch.setattr(caller_transfer, "_DIRECT_TIMEOUT", 20)
    return request.param


@pytest.fixture
async def files_client(scene, nodes, tmp_path):
    """A client on one node, and on the other an agent that returns all that it has been sent."""
    token, kept = nodes[0].create_user(), tmp_path / "kept"

    async def reply(request):
        yield "here"
        yield Files(kept)

    agent = Agent(
        reply, name="storage", url=nodes[0].url, token=token, on_upload=lambda u: u.unpack(kept)
    )
    kept.mkdir()
    scene.spawn(agent.serve())
    await agent.wait_until_online()
    (tmp_path / "数据.bin").write_bytes(CONTENT)
    async with Client(nodes[1].url, token) as client:
        client.agent, client.person = agent, Person(scene, nodes[1], token)
        yield client


def tree(root):
    return {
        str(each.relative_to(root)): each.read_bytes() for each in root.rglob("*") if each.is_file()
    }


def zipped(**files):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    digest = hashlib.sha256(data := data.getvalue()).hexdigest()
    return data, {"transfer_id": "t1", "zip_size": len(data), "zip_sha256": digest, "file_count": 1}


async def test_files_go_up_and_come_back(files_client, tmp_path, path):
    (folder := tmp_path / "folder/deep").mkdir(parents=True)
    (folder / "empty").touch(mode=0o755)
    (folder / ".env").write_text("secret")
    (folder / "link").symlink_to(tmp_path / "数据.bin")
    steps = []
    sent = await files_client.upload(
        "storage", tmp_path / "数据.bin", folder.parent, progress=lambda *step: steps.append(step)
    )
    expected = {"数据.bin": CONTENT, "folder/deep/empty": b""}
    assert tree(tmp_path / "kept") == expected
    assert (sent.file_count, sent.path, sent.confirmed) == (2, path, True)
    assert steps[-1] == (sent.size, sent.size)

    call = files_client.call("storage", "give", with_files=True)
    got = await call.download(tmp_path / "out")
    assert (tree(tmp_path / "out"), got.path, await call.text()) == (expected, path, "here")
    assert os.access(tmp_path / "out/folder/deep/empty", os.X_OK)
    with pytest.raises(ConfigError):
        await files_client.call("storage", "give").download(tmp_path / "out")


@pytest.mark.parametrize("direction", ["up", "down"])
async def test_a_wrong_digest_fails_and_leaves_nothing(
    files_client, tmp_path, path, direction, monkeypatch
):
    monkeypatch.setattr(archives.hashlib, "file_digest", lambda *_: hashlib.sha256(b"other"))
    if direction == "up":
        transfer, target = files_client.upload("storage", tmp_path / "数据.bin"), tmp_path / "kept"
    else:
        (tmp_path / "kept/a").write_bytes(CONTENT)
        target = tmp_path / "out"
        transfer = files_client.call("storage", "give", with_files=True).download(target)
    with pytest.raises(TransferFailed, match="SHA-256"):
        await transfer
    assert tree(target) == {}


async def test_it_turns_to_the_hub_when_no_direct_path_comes_up(
    files_client, tmp_path, monkeypatch
):
    monkeypatch.setattr("aioice.ice.get_host_addresses", lambda **_: [])
    monkeypatch.setattr(caller_transfer, "_DIRECT_TIMEOUT", 0.3)
    assert (await files_client.upload("storage", tmp_path / "数据.bin")).path == "hub"
    assert tree(tmp_path / "kept") == {"数据.bin": CONTENT}


async def test_a_cut_download_leaves_nothing_and_can_be_repeated(
    files_client, nodes, tmp_path, monkeypatch
):
    monkeypatch.setenv("ROOST_P2P", "off")
    (tmp_path / "kept/a").write_bytes(CONTENT * 30)
    async with Wiretap(nodes[1].port) as tap, Client(tap.url, files_client.person.token) as client:
        call = client.call("storage", "give", with_files=True)
        with pytest.raises(TransferFailed, match="cut"):
            await call.download(tmp_path / "out", progress=lambda *_: tap.cut())
        assert not (tmp_path / "out").exists()
        await call.download(tmp_path / "out")
    assert tree(tmp_path / "out") == {"a": CONTENT * 30}


async def test_refusals_name_their_cause(files_client, scene, nodes, tmp_path, monkeypatch):
    monkeypatch.setenv("ROOST_P2P", "off")
    (tmp_path / "kept/数据.bin").symlink_to(tmp_path / "outside")
    with pytest.raises(TransferFailed, match="in the way"):
        await files_client.upload("storage", tmp_path / "数据.bin")
    assert not (tmp_path / "outside").exists()
    with pytest.raises(TransferFailed, match="missing: No such file"):
        await files_client.upload("storage", tmp_path / "missing")
    deaf = Agent(None, name="deaf", url=nodes[0].url, token=files_client.person.token)
    scene.spawn(deaf.serve())
    await deaf.wait_until_online()
    with pytest.raises(TransferFailed, match="takes no files"):
        await files_client.upload("deaf", tmp_path / "数据.bin")

    assert (
        await files_client.call("storage", "give", with_files=True).download(tmp_path / "out")
        is None
    )
    monkeypatch.setattr(archives, "TRANSFER_LIMITS", Limits(1, 10))
    (tmp_path / "kept/large").write_bytes(CONTENT)
    call = files_client.call("storage", "give", with_files=True)
    assert await call.text() == "here"
    with pytest.raises(TransferFailed, match="could not pack"):
        await call.download(tmp_path / "out")


class Version2Peer:
    """A peer written from the protocol docs. It sends its ICE candidates before its SDP."""

    def __init__(self):
        self.connection = RTCPeerConnection(RTCConfiguration([]))
        self.channels, self.messages = asyncio.Queue(), asyncio.Queue()
        self.connection.on("datachannel", self.adopt)

    def adopt(self, channel):
        channel.on("message", self.messages.put_nowait)
        channel.on("open", lambda: self.channels.put_nowait(channel))
        if channel.readyState == "open":
            self.channels.put_nowait(channel)

    async def signals(self, description):
        await self.connection.setLocalDescription(description)
        lines = self.connection.localDescription.sdp.splitlines()
        found = [
            json.dumps({"candidate": each, "mid": "0"}) for each in lines if "a=candidate" in each
        ]
        sdp = "".join(f"{each}\r\n" for each in lines if "candidate" not in each)
        return [*(("candidate", each) for each in ["junk", *found]), (description.type, sdp)]

    async def send(self, data):
        channel = await self.channels.get()
        channel.send(json.dumps({"type": "header", "transfer_id": "t1", "zip_size": len(data)}))
        for start in range(0, len(data), 65_536):
            channel.send(data[start : start + 65_536])
        channel.send('{"type":"complete"}')


@pytest.mark.parametrize(("name", "verdict"), [("a.txt", "received"), ("../a.txt", "failed")])
async def test_a_version_2_caller_uploads(files_client, tmp_path, name, verdict):
    (data, offer), peer, heard = zipped(**{name: CONTENT}), Version2Peer(), {}

    async def signal(kind, payload=""):
        body = {"transfer_id": "t1", "signal_type": kind, "payload": payload}
        answer = await files_client.person.json(
            "POST", f"/api/agents/{files_client.agent.id}/rtc-signal", body
        )
        heard.update((each["signal_type"], each["payload"]) for each in answer["signals"])

    async def hear(kind):
        async with asyncio.timeout(20):
            while kind not in heard:
                await signal("poll")
        return heard[kind]

    await signal("prepare-upload", json.dumps(offer))
    await signal("offer", "no SDP")
    await hear("declined")
    peer.adopt(peer.connection.createDataChannel("file-transfer"))
    for each in await peer.signals(await peer.connection.createOffer()):
        await signal(*each)
    await peer.connection.setRemoteDescription(
        RTCSessionDescription(await hear("answer"), "answer")
    )
    await peer.send(data)
    await hear(verdict)
    await peer.connection.close()
    assert tree(tmp_path / "kept") == ({name: CONTENT} if verdict == "received" else {})
    assert not (tmp_path / "a.txt").exists()


async def test_a_version_2_agent_takes_and_returns_files(scene, hub, owner, tmp_path):
    agent = await owner.connect(version=2)

    async def connect():
        frame, peer = await agent.expect("rtc_signal_relay"), Version2Peer()
        await peer.connection.setRemoteDescription(RTCSessionDescription(frame["payload"], "offer"))
        for kind, payload in await peer.signals(await peer.connection.createAnswer()):
            signal = {"transfer_id": frame["transfer_id"], "signal_type": kind, "payload": payload}
            await agent.send("rtc_signal", target_agent_id="http-caller", **signal)
        return peer

    (tmp_path / "a").write_bytes(CONTENT)
    async with Client(hub.url, owner.token) as client:
        uploading = scene.spawn(client.upload(agent.id, tmp_path / "a"))
        offer = json.loads((await agent.expect("rtc_signal_relay"))["payload"])
        peer, pieces = await connect(), []
        assert json.loads(await peer.messages.get())["zip_size"] == offer["zip_size"]
        while isinstance(message := await peer.messages.get(), bytes):
            pieces.append(message)
        assert (json.loads(message), max(map(len, pieces))) == ({"type": "complete"}, 65_536)
        assert hashlib.sha256(b"".join(pieces)).hexdigest() == offer["zip_sha256"]
        assert not uploading.done()
        await peer.connection.close()
        assert not (await uploading).confirmed

        data, offer = zipped(b=CONTENT)
        fetching = scene.spawn(
            client.call(agent.id, "go", with_files=True).download(tmp_path / "out")
        )
        await agent.done(await agent.expect("message"), file_transfer_offer=offer)
        await (peer := await connect()).send(data)
        await fetching
        await peer.connection.close()
    assert tree(tmp_path / "out") == {"b": CONTENT}


async def test_a_version_1_agents_attachments_are_downloaded_alike(scene, hub, owner, tmp_path):
    agent = await owner.connect(version=1)
    async with Client(hub.url, owner.token) as client:
        fetching = scene.spawn(
            client.call(agent.id, "go", with_files=True).download(tmp_path / "out")
        )
        message = await agent.expect("message")
        posted = await scene.http.post(
            message["upload_url"],
            json={"filename": "d/a.txt", "content": "aGk="},
            headers={"X-Upload-Token": message["upload_token"]},
        )
        attachment = {"name": "d/a.txt", "type": "text/plain", **posted.json()}
        await agent.done(message, attachments=[attachment])
        await fetching
    assert tree(tmp_path / "out") == {"d/a.txt": b"hi"}
