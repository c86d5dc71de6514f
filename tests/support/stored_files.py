"""Stored files, as callers and agents handle them over HTTP."""

import hashlib
from urllib.parse import urlencode

FILES = "/api/files"


async def upload(person, content=b"content", name="a.txt", headers=None, status=201):
    path = f"{FILES}?{urlencode({'name': name})}"
    return await person.json("POST", path, content, headers, status)


def path_for_call(agent, message, name="out.txt"):
    query = {"name": name, "agent_id": agent.id, "request_id": message["request_id"]}
    return f"{FILES}?{urlencode(query)}"


async def upload_for_call(scene, hub, agent, message, content=b"made", name="out.txt", status=201):
    headers = {"X-Call-Token": message["call_token"]}
    path = path_for_call(agent, message, name)
    return await scene.json(hub, "POST", path, content, headers, status)


async def fetch(person, file):
    """The content of a file or of an attachment, or else the status of the refusal."""
    path = f"{FILES}/{file.get('id') or file['url'].rpartition('/')[2]}"
    response = (await person.request("GET", path)).response
    content = await response.aread()
    return content if response.is_success else response.status_code


async def file_bytes(person):
    return (await person.json("GET", "/api/storage"))["file_bytes"]


async def agent_of(scene, hub, owner):
    """A published agent that is sent call tokens."""
    agent = await scene.agent(hub, await owner.create(), features=["call_tokens"])
    await owner.update(agent, is_published=True)
    return agent


def naming(*files):
    return [{"file_id": each["id"]} for each in files]


def sha256(content):
    return hashlib.sha256(content).hexdigest()


def make_due(store):
    """Bring forward every time at which a file, an upload or a use is next checked."""
    for key in *store.execute("KEYS", "*:files:due"), "roost:{file-checks}":
        for member in store.execute("ZRANGE", key, 0, -1):
            store.execute("ZADD", key, "XX", 1, member)
