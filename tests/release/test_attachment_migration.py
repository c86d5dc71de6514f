"""The attachments that release 0.1 stored become stored files, and keep their links."""

import asyncio
import base64
import os

import pytest

from tests.support.people import Person
from tests.support.scene import until
from tests.support.stored_files import FILES, fetch, file_bytes, make_due


@pytest.mark.system
@pytest.mark.timeout(600)
async def test_attachments_keep_their_links_readers_and_expiry(scene, start_hub, store, release):
    old = start_hub(roost=release.roost, redis_url=store.url)
    owner, user, third = (Person(scene, old) for _ in range(3))
    agent = await owner.publish(version=1)
    as_agent = await user.key_for(await user.create())
    platform = Person(scene, old, "none")
    platform.bearer = old.platform
    contents = {user: os.urandom(600_000), as_agent: b"", platform: b"relayed", third: b"lost"}
    paths = {}
    for caller, content in contents.items():
        await caller.call(agent)
        message = await agent.expect("message")
        body = {"filename": "out/页.bin", "content": base64.b64encode(content).decode()}
        headers = {"X-Upload-Token": message["upload_token"]}
        attached = await scene.http.post(message["upload_url"], json=body, headers=headers)
        paths[caller] = attached.json()["url"].removeprefix(old.url)
        await agent.done(message)
        await scene.finished_task(old, agent, message)
    await asyncio.to_thread(old.stop)
    spools = store.execute("KEYS", "*{spool:*")
    store.execute("DEL", *(key for key in spools if store.execute("LINDEX", key, 0) == b"lost"))
    del contents[third]

    hub = start_hub(redis_url=store.url)
    await asyncio.to_thread(hub.stop)
    store.execute("SET", "roost:{format}", 1)  # As if it had been killed just before the end.
    await asyncio.to_thread(hub.start)

    async def get(path, who):
        response = await scene.http.get(hub.url + path, headers=who.bearer)
        return response.content if response.is_success else response.status_code

    for caller, content in contents.items():
        found = [await get(paths[caller], who) for who in (caller, owner, third)]
        assert found == [content, content, 404]
    assert await get(paths[third], third) == 404
    assert not store.execute("KEYS", "*{spool:*")
    new_user = user.at(hub)
    (file,) = (await new_user.json("GET", FILES))["files"]
    assert (file["name"], await fetch(new_user, file)) == ("页.bin", contents[user])
    assert await file_bytes(new_user) == 600_000 + 4096

    now = store.execute("TIME")[0]
    for key in store.execute("KEYS", "*:files:due"):
        assert store.execute("ZCOUNT", key, (now + 23 * 3600) * 1000, (now + 24 * 3600) * 1000)
    make_due(store)
    await until(lambda: not store.execute("KEYS", "*:file*"))
    assert (await get(paths[user], user), await file_bytes(new_user)) == (404, 0)
