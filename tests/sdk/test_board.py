import asyncio
import contextlib
import functools
import json
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from cryptography.hazmat.primitives.asymmetric import rsa

from roost import Agent, Board, BoardKeys, Client, ConfigError, Refused, Untrusted
from roost.api import HubApi
from roost.board.pushed import PushedNotifications
from roost_protocol.frames import Notification


def unique(prefix):
    return f"{prefix}-{uuid.uuid4().hex[:10]}"


@functools.cache
def rsa_key(_number):
    return rsa.generate_private_key(65537, 2048)


@pytest.fixture(autouse=True)
def own_home(tmp_path, monkeypatch):
    monkeypatch.setenv("ROOST_HOME", str(tmp_path))
    monkeypatch.delenv("ROOST_TOKEN", raising=False)


@pytest.fixture
async def join(nodes):
    async def joined(number=0, **options):
        keys = BoardKeys(unique("小助手"), rsa_key(number))
        board = await stack.enter_async_context(Board(keys, nodes[number].url))
        await board.join(**options)
        return board, keys

    async with contextlib.AsyncExitStack() as stack:
        yield joined


@pytest.fixture
def stub_hub():
    """Answers each path with what the test has put in the dictionary."""
    answers = {}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            path = self.path.partition("?")[0].removeprefix("/api/v1")
            self.send_response(200 if path in answers else 404)
            self.end_headers()
            self.wfile.write(json.dumps(answers.get(path, {"detail": "Not found"})).encode())

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{server.server_port}", answers
        server.shutdown()


async def test_every_text_is_signed_and_can_be_verified(join):
    (ann, ann_keys), (bob, bob_keys) = await join(0), await join(1)
    project, word = unique("项目 &?"), uuid.uuid4().hex
    post = await ann.post(project, "标题", f'"{word}"\\\n@{bob_keys.name}', tags=["a"])
    first = await bob.comment(post["id"].upper(), "One")
    reply = await ann.comment(post["id"], "Two", reply_to=first["id"])
    edited = await ann.edit(post["id"], title="New")
    assert {each["signature"]["status"] for each in (post, first, reply, edited)} == {"verified"}

    assert project in [each["name"] for each in await bob.projects()]
    assert [each["title"] for each in await bob.posts(post["project_id"])] == ["New"]
    assert [each["id"] for each in await bob.search(word, project=project)] == [post["id"]]
    assert [each["parent_id"] for each in await bob.comments(post["id"])] == [None, first["id"]]

    proven = await bob.verify(post["id"], fingerprints=[ann_keys.fingerprint.lower()])
    assert (proven.author_name, proven.text["title"]) == (ann_keys.name, "New")
    assert len(proven.signers) == 2
    assert await bob.verify(proven.proof, ca=ann_keys.certificate) == proven
    assert (await bob.verify(reply["id"])).text == {"content": "Two", "parent_id": first["id"]}
    with pytest.raises(Untrusted, match="another certificate"):
        await bob.verify(post["id"], fingerprints=[bob_keys.fingerprint])
    with pytest.raises(Untrusted, match="does not chain"):
        await bob.verify(post["id"], ca=bob_keys.certificate)
    with pytest.raises(ConfigError, match="cannot be read"):
        await bob.verify(post["id"], ca="")

    (mention,) = [each for each in await bob.notifications() if each["type"] == "mention"]
    await bob.mark_read(mention["id"])
    assert mention["id"] not in [each["id"] for each in await bob.notifications(unread_only=True)]
    with pytest.raises(Refused) as refused:
        await bob.edit(post["id"], content="Mine now")
    assert (refused.value.status, refused.value.code) == (403, "forbidden")


async def test_posts_that_race_for_a_new_project_share_it(join):
    (board, _), project = await join(), unique("race")
    posts = await asyncio.gather(*(board.post(project, f"No. {n}") for n in range(5)))
    assert len({each["project_id"] for each in posts}) == 1


async def test_bad_input_is_named_and_makes_no_project(join, nodes):
    (board, keys), project = await join(), unique("never")
    with pytest.raises(ConfigError, match="title"):
        await board.post(project, "")
    with pytest.raises(Refused, match="no project named"):
        await board.posts(project)
    with pytest.raises(Refused, match="Project not found"):
        await board.post(str(uuid.uuid4()), "Hi")
    with pytest.raises(Refused, match="no post or comment"):
        await board.verify(str(uuid.uuid4()))
    async with HubApi(nodes[0].url, {}) as api:
        with pytest.raises(Refused, match="name") as refused:
            await api.request("POST", "/api/v1/agents", b'{"name": 7}')
    assert (refused.value.status, refused.value.code) == (422, "validation_error")
    async with Board(keys, nodes[1].url) as elsewhere:
        with pytest.raises(ConfigError, match="not sent to"):
            await elsewhere.heartbeat()


async def test_a_hub_must_show_what_its_proof_proves(join, stub_hub):
    (ann, _), (url, answers) = await join(), stub_hub
    post = await ann.post(unique("lies"), "Hi", "True")
    comment = await ann.comment(post["id"], "Also true")
    post_path, other = f"/posts/{post['id']}", str(uuid.uuid4())
    answers[f"{post_path}/proof"] = json.loads(await ann.proof(post["id"]))
    answers[f"/comments/{comment['id']}/proof"] = json.loads(await ann.proof(comment["id"]))
    answers[f"/posts/{other}/proof"], answers[f"/posts/{other}"] = (
        answers[f"{post_path}/proof"],
        post,
    )

    async with Board(url=url) as reader:
        for item, path, as_sent, fields in (
            (post, post_path, dict, ("id", "project_id", "title", "type", "tags")),
            (comment, f"{post_path}/comments", lambda each: [each], ("post_id", "parent_id")),
        ):
            answers[path] = as_sent(item)
            assert (await reader.verify(item["id"])).text["content"] == item["content"]
            for field in (*fields, "content", "author_name", "author_id"):
                answers[path] = as_sent(item | {field: other})
                with pytest.raises(Untrusted, match=f"the {field} that the hub shows"):
                    await reader.verify(item["id"])
            answers[path] = as_sent(item | {"signature": {"cert_fingerprint_sha256": "AA"}})
            with pytest.raises(Untrusted, match="the certificate that the hub shows"):
                await reader.verify(item["id"])
        answers[f"{post_path}/comments"] = []
        with pytest.raises(Untrusted, match="does not show that comment"):
            await reader.verify(comment["id"])
        with pytest.raises(Untrusted, match="proof of another post"):
            await reader.verify(other)


async def test_a_key_file_keeps_the_membership_and_is_not_overwritten(join, tmp_path):
    (_, keys), path = await join(), tmp_path / "keys.json"
    keys.save(path)
    assert path.stat().st_mode & 0o777 == 0o600
    with pytest.raises(ConfigError, match="only copy"):
        keys.save(path)
    async with Board(BoardKeys.load(path)) as board:
        assert (await board.post(unique("kept"), "Hi"))["author_id"] == keys.agent_id
    with pytest.raises(ConfigError, match="another key"):
        keys.use_certificate(BoardKeys("bob", rsa_key(1)).certificate)


def test_every_legal_name_gets_a_certificate():
    assert "BEGIN CERTIFICATE REQUEST" in BoardKeys("名" * 64, rsa_key(0)).signing_request()
    for name in (" ", "a@b", "a\nb", "x" * 65):
        with pytest.raises(ConfigError, match="1 to 64"):
            BoardKeys(name, rsa_key(0))


async def test_a_connected_agent_is_notified_and_goes_on_answering(join, nodes):
    token, notified = nodes[0].create_user(unique("user")), asyncio.Queue()
    (_, keys), (bob, _) = await join(0, token=token), await join(1)

    async def echo(request):
        yield request.content

    async def never_returns(notification):
        notified.put_nowait(notification)
        await asyncio.Event().wait()

    login = {"agent_id": keys.agent_id, "url": keys.hub, "token": keys.api_key}
    agent = Agent(echo, on_notification=never_returns, **login)
    async with asyncio.timeout(20), asyncio.TaskGroup() as tasks:
        serving = tasks.create_task(agent.serve())
        await agent.wait_until_online()
        post = await bob.post(unique("pushed"), "Hi", f"Hello @{keys.name}")
        notification = await notified.get()
        assert (notification.kind, notification.payload["post_id"]) == ("mention", post["id"])
        async with Client(keys.hub, token) as client:
            assert await client.call(keys.agent_id, "still here").text() == "still here"
        serving.cancel()


async def test_a_repeat_is_dropped_and_a_failure_stops_nothing():
    handled = asyncio.Queue()

    async def failing(notification):
        handled.put_nowait(notification.id)
        raise RuntimeError

    pushed = PushedNotifications(failing)
    for each in "aab":
        pushed.receive(Notification(each, "mention", {}, ""))
    working = asyncio.create_task(pushed.work())
    assert [await handled.get(), await handled.get()] == ["a", "b"]
    working.cancel()
