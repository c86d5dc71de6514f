"""The requests for the rows about stored files."""

from dataclasses import replace

from tests.hub.access.requests import request, setup
from tests.hub.access.surfaces import case_of
from tests.hub.access.table import FILE
from tests.support.people import Person
from tests.support.stored_files import naming, upload, upload_for_call

_CONTENT = "the content of a file"


async def _upload(person):
    return await upload(person, _CONTENT.encode())


async def _strangers_call(world, *files, owner_reads=False):
    """An agent of the owner's, its socket, and the message of a call that it has open."""
    agent = world.filer
    await world.owner.update(agent, owner_reads_calls=owner_reads)
    await world.stranger.call(agent, attachments=naming(*files))
    return agent, world.filer_socket, await world.filer_socket.expect("message")


async def _end(world, socket, message, *files):
    await socket.done(message, attachments=naming(*files))
    return await world.scene.finished_task(world.hub, socket, message)


@setup("POST /api/files", "PUT /api/files")
async def new_file(world, row):
    query, headers, refusals = {"name": "a.txt"}, {}, (401,)
    if case := case_of(row):
        agent, socket, message = await _strangers_call(world)
        query |= {"agent_id": agent.id, "request_id": message["request_id"]}
        tokens_call = (await _strangers_call(world))[2] if "another" in case else message
        headers = {} if case == "no token" else {"X-Call-Token": tokens_call["call_token"]}
        if case == "ended call":
            await _end(world, socket, message)
            refusals = (401, 410)
    return request(world, row, query=query, body=b"x", headers=headers, refusals=refusals)


@setup("GET /api/files | the owner's file is listed")
async def listed_file(world, row):
    return request(world, row, shows=(await _upload(world.owner))["id"], withheld='"files"')


@setup(f"DELETE {FILE}")
async def owners_file(world, row):
    return request(world, row, {"file_id": (await _upload(world.owner))["id"]})


@setup(f"GET {FILE}", "console GET /files/{file_id}")
async def file_to_read(world, row):
    case, agent = case_of(row), world.filer
    as_agent = Person(world.scene, world.hub, agent.key)
    if "input" in case:
        file = await _upload(world.stranger)
        _, socket, message = await _strangers_call(world, file, owner_reads="open" in case)
        await _end(world, socket, message)
    elif "returned" in case:
        _, socket, message = await _strangers_call(world)
        if "token" in case:
            file = await upload_for_call(world.scene, world.hub, agent, message, _CONTENT.encode())
        else:
            file = await _upload(as_agent)
        (returned,) = (await _end(world, socket, message, file))["attachments"]
        file = {"id": returned["url"].rpartition("/")[2]}
    else:
        file = await _upload(as_agent if case else world.owner)
    return request(world, row, {"file_id": file["id"]}, agent=agent, shows=_CONTENT)


@setup(f"GET {FILE}/input")
async def input_link(world, row):
    file = await _upload(world.stranger)
    _, socket, message = await _strangers_call(world, file)
    path, refusals = message["attachments"][0]["url"].removeprefix(world.hub.url), (401,)
    if case_of(row) == "another call's token":
        other = (await _strangers_call(world, file))[2]
        path = path.replace(message["request_id"], other["request_id"])
    elif case_of(row) == "ended call":
        await _end(world, socket, message)
        refusals = (410,)
    trial = request(world, row, {"file_id": file["id"]}, shows=_CONTENT, refusals=refusals)
    return replace(trial, path=path)
