"""Stored files that go to an agent with a call, and come back with its reply."""

import asyncio
import base64

import pytest

from testbed.stores import StoreProcess
from tests.support.people import AGENTS, Person
from tests.support.scene import until
from tests.support.stored_files import (
    FILES,
    agent_of,
    fetch,
    file_bytes,
    make_due,
    naming,
    upload,
    upload_for_call,
)

CONTENT = bytes(range(256)) * 40


@pytest.fixture
async def agent(scene, hub, owner):
    return await agent_of(scene, hub, owner)


@pytest.fixture(scope="module")
def brief(checked_hub, tmp_path_factory):
    """A hub that keeps little for a short time, and its store."""
    settings = {"session_retention": 3, "result_retention": 1, "max_stored_bytes": 100_000}
    with (
        StoreProcess(tmp_path_factory.mktemp("store")) as store,
        checked_hub(redis_url=store.url, **settings) as hub,
    ):
        yield hub, store


async def finish(scene, hub, agent, message, attachments=()):
    await agent.done(message, attachments=list(attachments))
    return await scene.finished_task(hub, agent, message)


async def is_freed(person):
    async def is_so():
        return await file_bytes(person) == 0

    return await until(is_so)


async def checked(store):
    """Have every use checked now, and wait until it has been."""
    make_due(store)
    keys = store.execute("KEYS", "*:files:due")
    await until(lambda: not any(store.execute("ZCOUNT", key, 0, 1) for key in keys))


@pytest.mark.parametrize("version", [1, 2, 3])
async def test_an_agent_fetches_an_input_while_the_call_is_open(
    scene, hub, owner, stranger, version
):
    agent, file = await owner.publish(version=version), await upload(stranger, CONTENT, "页.txt")
    await stranger.call(agent, attachments=naming(file))
    message = await agent.expect("message")
    (given,) = message["attachments"]
    assert given == {"name": "页.txt", "type": "text/plain", "url": given["url"]}
    assert (await scene.http.get(given["url"])).content == CONTENT
    assert await fetch(owner, file) == 404
    await finish(scene, hub, agent, message)
    assert (await scene.http.get(given["url"])).status_code == 410
    assert await fetch(stranger, file) == CONTENT
    assert given["url"].rpartition("=")[2] not in hub.output()


async def test_an_inputs_link_opens_nothing_else(scene, hub, stranger, agent):
    file, other = await upload(stranger), await upload(stranger)
    await stranger.call(agent, attachments=naming(file), request_id="first")
    await stranger.call(agent, attachments=naming(other), request_id="second")
    message = await agent.expect("message")
    url = message["attachments"][0]["url"]
    token = url.rpartition("=")[2]
    for old, new in (file["id"], other["id"]), ("first", "second"), (token, message["call_token"]):
        assert (await scene.http.get(url.replace(old, new))).status_code == 401
    await upload_for_call(scene, hub, agent, message | {"call_token": token}, status=401)
    await stranger.json("DELETE", f"{FILES}/{file['id']}")
    assert (await scene.http.get(url)).status_code == 404


async def test_an_input_must_be_the_senders_own(owner, stranger, agent):
    as_agent = await stranger.key_for(await stranger.create())
    mine = await upload(stranger)
    for file in await upload(owner), await upload(as_agent), {"id": "no\nsuch"}:
        refusal = await stranger.call(agent, attachments=naming(mine, file), status=404)
        assert repr(file["id"]) in refusal["message"]
    await as_agent.call(agent, attachments=naming(mine), status=404)
    assert await agent.has_nothing_waiting()


async def test_an_upload_with_the_calls_token_is_the_callers(scene, hub, owner, stranger, agent):
    await stranger.call(agent)
    message = await agent.expect("message")
    file = await upload_for_call(scene, hub, agent, message, CONTENT)
    link = {"name": "elsewhere", "url": "https://example.com/a", "type": "a/b"}
    task = await finish(scene, hub, agent, message, [*naming(file), link])
    url = f"{hub.url}{FILES}/{file['id']}"
    assert task["attachments"] == [{"name": "out.txt", "url": url, "type": "text/plain"}, link]
    assert (await fetch(stranger, file), await fetch(owner, file)) == (CONTENT, 404)
    assert (await file_bytes(stranger), await file_bytes(owner)) == (len(CONTENT), 0)
    await upload_for_call(scene, hub, agent, message, status=410)


async def test_a_call_takes_only_so_many_uploads(scene, hub, stranger, agent):
    await stranger.call(agent)
    message = await agent.expect("message")
    await asyncio.gather(*(upload_for_call(scene, hub, agent, message) for _ in range(50)))
    refusal = await upload_for_call(scene, hub, agent, message, status=429)
    assert "50 files" in refusal["message"]


@pytest.mark.parametrize("listed_by", ["id", "link"])
@pytest.mark.parametrize("key", ["the agent's", "the owner's"])
async def test_an_upload_with_a_key_is_copied_to_the_caller(
    scene, hub, owner, stranger, agent, key, listed_by
):
    uploader = owner if key == "the owner's" else await owner.key_for(agent)
    file, call = await upload(uploader, CONTENT), await stranger.call(agent)
    link = {"name": "a.txt", "type": "text/plain", "url": f"{hub.url}{FILES}/{file['id']}"}
    listed = naming(file, file) if listed_by == "id" else [link, link]
    task = await finish(scene, hub, agent, await agent.expect("message"), listed)
    returned, again = task["attachments"]
    await uploader.json("DELETE", f"{FILES}/{file['id']}")
    assert returned == again
    assert await fetch(stranger, returned) == await fetch(uploader, returned) == CONTENT
    assert (await file_bytes(stranger), await file_bytes(owner)) == (len(CONTENT), 0)
    await stranger.json("DELETE", f"/api/agents/{agent.id}/sessions/{call['session_key']}")
    await is_freed(stranger)
    assert await fetch(uploader, returned) == 404


async def test_an_owner_gets_back_what_its_own_agent_uploads(scene, hub, owner, agent):
    files = [await upload(each, CONTENT) for each in (owner, owner, await owner.key_for(agent))]
    await owner.call(agent, attachments=naming(files[0]))
    task = await finish(scene, hub, agent, await agent.expect("message"), naming(*files))
    assert [await fetch(owner, each) for each in task["attachments"]] == [CONTENT] * 3


async def test_an_agent_cannot_give_away_what_is_not_its_own(scene, hub, owner, stranger, agent):
    third, sibling = Person(scene, hub), await owner.key_for(await owner.create())
    forbidden = [await upload(each) for each in (third, owner, stranger, sibling)]
    for person, file in (third, forbidden[0]), (owner, forbidden[1]):
        await person.call(agent, attachments=naming(file))
        forbidden.append(await upload_for_call(scene, hub, agent, await agent.expect("message")))
    own = await upload(owner)
    for file in [*forbidden, {"id": "nothing"}]:
        await stranger.call(agent)
        task = await finish(scene, hub, agent, await agent.expect("message"), naming(own, file))
        assert (task["status"], file["id"] in task["error_message"]) == ("failed", True)
    assert (await stranger.json("GET", FILES))["total"] == 1


async def test_an_owner_reads_only_the_files_of_calls_made_under_the_flag(
    scene, hub, owner, stranger, agent
):
    async def files_of_a_call():
        call = await stranger.call(agent, attachments=naming(given := await upload(stranger)))
        message = await agent.expect("message")
        made = await upload_for_call(scene, hub, agent, message)
        await finish(scene, hub, agent, message, naming(made))
        return call, given, made

    _, *before = await files_of_a_call()
    await owner.update(agent, owner_reads_calls=True)
    call, given, made = await files_of_a_call()
    await owner.update(agent, owner_reads_calls=False)
    found = [await fetch(owner, each) for each in (*before, given, made)]
    assert found == [404, 404, b"content", b"made"]
    await owner.json("DELETE", f"{FILES}/{made['id']}", status=404)

    await stranger.call(agent, attachments=naming(given))
    await stranger.json("DELETE", f"/api/agents/{agent.id}/sessions/{call['session_key']}")

    async def is_hidden():
        return await fetch(owner, given) == 404

    await until(is_hidden)
    assert await fetch(stranger, given) == b"content"


async def test_an_agent_fetches_what_a_call_over_its_socket_returns(
    scene, hub, owner, stranger, agent
):
    calling = await stranger.connect()
    await calling.send("call_agent", target_agent_id=agent.id, task_description="hello")
    message = await agent.expect("message")
    file = await upload_for_call(scene, hub, agent, message)
    await agent.done(message, attachments=naming(file))
    (returned,) = (await calling.expect("call_agent_done"))["attachments"]
    as_agent = stranger.bearer | {"X-Caller-Agent-Id": calling.id}
    assert (await scene.http.get(returned["url"], headers=as_agent)).content == b"made"
    assert await fetch(await stranger.key_for(calling), file) == b"made"
    assert await fetch(stranger, file) == 404


async def test_a_file_goes_with_the_last_session_or_agent_that_used_it(
    scene, hub, owner, stranger, agent
):
    other, file = await agent_of(scene, hub, owner), await upload(stranger, CONTENT)
    calls = [await stranger.call(each, attachments=naming(file)) for each in (agent, agent, other)]
    for each in agent, agent, other:
        await finish(scene, hub, each, await each.expect("message"))

    async def has_uses(count):
        async def is_so():
            return await file_bytes(stranger) == len(CONTENT) + 512 * (count - 1)

        await until(is_so)

    await has_uses(3)
    for left, call in zip((2, 1), calls, strict=False):
        await stranger.json("DELETE", f"/api/agents/{agent.id}/sessions/{call['session_key']}")
        await has_uses(left)
    assert await fetch(stranger, file) == CONTENT
    await owner.json("DELETE", f"{AGENTS}/{other.id}")
    await is_freed(stranger)
    assert await fetch(stranger, file) == 404


async def test_a_file_that_many_calls_use_is_deleted_whole(stranger):
    offline, file = await stranger.create(), await upload(stranger)
    for _ in range(7):
        calls = (stranger.call(offline, attachments=naming(file), queue_for=60) for _ in range(30))
        await asyncio.gather(*calls)
    await stranger.json("DELETE", f"{FILES}/{file['id']}")
    assert await file_bytes(stranger) == 0


@pytest.mark.system
async def test_an_input_outlasts_any_wait_and_then_expires_with_its_call(scene, brief):
    hub, store = brief
    person = Person(scene, hub)
    identity, file = await person.create(), await upload(person, CONTENT)
    await person.call(identity, attachments=naming(file), queue_for=7 * 86400)
    await checked(store)
    agent = await scene.agent(hub, identity)
    message = await agent.expect("message")
    await checked(store)
    assert (await scene.http.get(message["attachments"][0]["url"])).content == CONTENT
    await agent.done(message)
    await agent.acknowledged(message, 1)
    await checked(store)
    assert await fetch(person, file) == CONTENT
    await is_freed(person)


@pytest.mark.system
async def test_a_refused_call_does_not_keep_its_input(scene, start_hub, store):
    person = Person(scene, hub := start_hub(redis_url=store.url))
    agent, refused, kept = await person.connect(), await upload(person), await upload(person)
    await person.call(await person.create("offline"), attachments=naming(refused), status=404)
    await person.call(agent, attachments=naming(kept))
    await finish(scene, hub, agent, await agent.expect("message"))
    await checked(store)
    assert [await fetch(person, each) for each in (refused, kept)] == [404, b"content"]


@pytest.mark.system
async def test_what_an_agent_returns_must_fit_its_callers_quota(scene, brief):
    hub, _ = brief
    owner, caller = Person(scene, hub), Person(scene, hub)
    agent, large = await agent_of(scene, hub, owner), bytes(60_000)
    await upload(caller, large)
    await caller.call(agent)
    message = await agent.expect("message")
    await upload_for_call(scene, hub, agent, message, large, status=403)
    task = await finish(scene, hub, agent, message, naming(await upload(owner, large)))
    assert "ROOST_MAX_STORED_BYTES" in task["error_message"]
    assert await file_bytes(caller) == len(large)


async def test_a_version_1_attachment_is_a_stored_file(scene, hub, owner, stranger):
    agent = await owner.publish(version=1)
    call, message = await stranger.call(agent), await agent.expect("message")
    body = {"filename": "out/a.txt", "content": base64.b64encode(CONTENT).decode()}
    headers = {"X-Upload-Token": message["upload_token"]}
    url = (await scene.http.post(message["upload_url"], json=body, headers=headers)).json()["url"]
    await finish(scene, hub, agent, message, [{"name": "a.txt", "type": "a/b", "url": url}])
    (file,) = (await stranger.json("GET", FILES))["files"]
    assert (await fetch(stranger, file), await file_bytes(stranger)) == (CONTENT, len(CONTENT))

    # The owner's right to these links does not reach the caller's other files.
    await stranger.call(agent, attachments=naming(given := await upload(stranger)))
    await owner.json("GET", f"/api/agents/{agent.id}/attachments/{given['id']}", status=404)
    await stranger.json("DELETE", f"{FILES}/{given['id']}")

    await stranger.json("DELETE", f"/api/agents/{agent.id}/sessions/{call['session_key']}")
    await is_freed(stranger)
    assert (await scene.http.get(url, headers=stranger.bearer)).status_code == 404
