"""Storing, fetching, listing and deleting files, apart from calls."""

import asyncio
import hashlib
import json
import os
from urllib.parse import quote

import pytest

from tests.limits.trial import KIB, MIB, Peak
from tests.support.people import Person
from tests.support.scene import until
from tests.support.stored_files import FILES, fetch, file_bytes, make_due, naming, sha256, upload

QUOTA, MAX_FILE = 1024 * KIB, 600 * KIB


@pytest.fixture(scope="module")
def small_hub(checked_hub):
    with checked_hub(max_stored_bytes=QUOTA, max_file_bytes=MAX_FILE) as hub:
        yield hub


def blobs_of(hub):
    return {path for path in (hub.data_dir / "blobs").rglob("*") if path.is_file()}


async def begin_upload(hub, person, framing):
    reader, writer = await asyncio.open_connection("127.0.0.1", hub.port)
    head = f"POST {FILES}?name=a HTTP/1.1\r\nHost: localhost\r\n{framing}\r\n"
    writer.write(f"{head}Authorization: Bearer {person.token}\r\n\r\n".encode())
    return reader, writer


async def status_from(reader):
    return int((await reader.readuntil(b"\r\n\r\n")).split()[1])


async def in_chunks(content):
    for start in range(0, len(content), 16 * KIB):
        yield content[start : start + 16 * KIB]


async def uses(person, size):
    async def is_so():
        return await file_bytes(person) == size

    await until(is_so)


@pytest.mark.parametrize("size", [0, 1, MIB + 1])
async def test_a_file_comes_back_from_any_node_until_it_is_deleted(scene, nodes, size):
    person, content = Person(scene, nodes[0]), os.urandom(size)
    file = await upload(person, content, "报告 1.png", {"Content-Type": "image/png"})
    described = {"name": "报告 1.png", "type": "image/png", "size": size, "sha256": sha256(content)}
    assert file == {"id": file["id"], **described}
    assert await file_bytes(person) == max(size, 4 * KIB)
    path = f"{FILES}/{file['id']}"
    response = await scene.http.get(nodes[1].url + path, headers=person.bearer)
    assert (response.content, response.headers["Content-Type"]) == (content, "image/png")
    assert response.headers["ETag"] == f'"{sha256(content)}"'
    assert response.headers["Content-Disposition"].endswith("''" + quote("报告 1.png"))
    assert await fetch(person, {"id": file["id"].upper()}) == content
    await person.at(nodes[1]).json("DELETE", path)
    assert (await fetch(person, file), await file_bytes(person)) == (404, 0)
    await person.json("DELETE", path, status=404)


async def test_a_list_has_ones_own_files_newest_first(owner, stranger):
    files = [await upload(owner, name=f"{number}.txt") for number in range(5)]
    await upload(stranger)
    await upload(await owner.key_for(await owner.create()))
    listed, offset = [], 0
    while offset is not None:
        page = await owner.json("GET", f"{FILES}?limit=2&offset={offset}")
        assert page["total"] == 5
        listed, offset = listed + page["files"], page["next_offset"]
    assert all(each.pop("created_at").endswith("Z") for each in listed)
    assert listed == files[::-1]


@pytest.mark.parametrize(
    ("given", "kept"),
    [
        ("../../etc/passwd", "passwd"),
        ("C:\\Users\\me\\a.txt", "a.txt"),
        ('a"; filename="b.exe', 'a"; filename="b.exe'),
        ("<script>.txt\n", "<script>.txt"),
        ("e\u0301.txt", "é.txt"),
        *((name, None) for name in ("", ".", "..", "a/", "a\r\nSet-Cookie: b", "a\0b", "x" * 300)),
        *((name, None) for name in ("\x1b[2J", "a\x9bb", "a\u202egpj.exe")),
        ("报告.txt".encode("gbk"), None),
    ],
)
async def test_a_name_is_made_safe_or_refused(scene, hub, owner, given, kept):
    file = await upload(owner, name=given, status=201 if kept else 400)
    if not kept:
        assert "`name`" in file["message"]
        return
    response = await scene.http.get(f"{hub.url}{FILES}/{file['id']}", headers=owner.bearer)
    assert file["name"] == kept
    assert response.headers["Content-Disposition"] == (
        f"attachment; filename*=UTF-8''{quote(kept, safe='')}"
    )


@pytest.mark.parametrize(
    ("headers", "cause"),
    [
        ({"Content-Type": "multipart/form-data; boundary=x"}, "curl -F"),
        ({"Content-Type": "not a type"}, "Content-Type"),
        ({"Content-Type": "a/" + "b" * 300}, "Content-Type"),
        ({"Content-Encoding": "gzip"}, "Content-Encoding"),
    ],
)
async def test_a_body_that_would_be_stored_wrongly_is_refused(owner, headers, cause):
    assert cause in (await upload(owner, headers=headers, status=400))["message"]


@pytest.mark.parametrize("kind", ["text/html", "image/svg+xml", "text/javascript", "text/xml"])
async def test_a_type_that_a_browser_could_run_is_not_served(scene, hub, owner, kind):
    file = await upload(owner, headers={"Content-Type": kind})
    response = await scene.http.get(f"{hub.url}{FILES}/{file['id']}", headers=owner.bearer)
    assert (file["type"], response.headers["Content-Type"]) == (kind, "application/octet-stream")
    assert response.headers["X-Content-Type-Options"] == "nosniff"
    assert "sandbox" in response.headers["Content-Security-Policy"]


@pytest.mark.system
@pytest.mark.parametrize(
    "flags", ["-T {}", "-X POST -T {}", "--data-binary @{}", "-T -", "--http1.0 -T {}"]
)
async def test_curl_uploads_in_each_of_its_ways(either_hub, scene, tmp_path, flags):
    person, content, path = Person(scene, either_hub), os.urandom(3 * MIB), tmp_path / "file"
    path.write_bytes(content)
    (tmp_path / "key").write_text(f"Authorization: Bearer {person.token}")
    command = ["curl", "-sS", "--noproxy", "*", "-H", f"@{tmp_path}/key", "--url-query"]
    command += ["name=报告.pdf", *flags.format(path).split(), either_hub.url + FILES]
    with path.open("rb") as stdin:
        curl = await asyncio.create_subprocess_exec(*command, stdin=stdin, stdout=-1)
        file = json.loads((await curl.communicate())[0])
    assert (file["name"], file["type"]) == ("报告.pdf", "application/pdf")
    assert await fetch(person, file) == content


async def test_a_client_that_asks_first_is_refused_before_it_sends(scene, small_hub):
    person = Person(scene, small_hub)
    for size, statuses in (MAX_FILE + 1, [413]), (MAX_FILE, [100, 201]), (MAX_FILE, [403]):
        framing = f"Expect: 100-continue\r\nContent-Length: {size}"
        reader, writer = await begin_upload(small_hub, person, framing)
        for status in statuses:
            assert await status_from(reader) == status
            writer.write(bytes(size) if status == 100 else b"")
        writer.close()


async def test_a_cut_or_oversized_upload_leaves_nothing(scene, small_hub):
    person, before = Person(scene, small_hub), blobs_of(small_hub)
    _, writer = await begin_upload(small_hub, person, f"Content-Length: {MAX_FILE}")
    writer.write(os.urandom(MAX_FILE - 1))
    await uses(person, MAX_FILE)
    writer.close()
    await uses(person, 0)
    url, content = f"{small_hub.url}{FILES}?name=a", in_chunks(os.urandom(MAX_FILE + 1))
    response = await scene.http.post(url, content=content, headers=person.bearer)
    assert (response.status_code, "ROOST_MAX_FILE_BYTES" in response.text) == (413, True)
    assert (await file_bytes(person), (await person.json("GET", FILES))["files"]) == (0, [])
    await until(lambda: blobs_of(small_hub) <= before)


@pytest.mark.parametrize("framed", [bytes, in_chunks])
async def test_uploads_that_race_stay_within_the_quota(scene, small_hub, framed):
    person, size, url = Person(scene, small_hub), QUOTA // 4, f"{small_hub.url}{FILES}?name=a"

    async def attempt():
        response = await scene.http.post(url, content=framed(bytes(size)), headers=person.bearer)
        assert response.status_code == 201 or "ROOST_MAX_STORED_BYTES" in response.text
        return response.status_code == 201

    stored = sum(await asyncio.gather(*(attempt() for _ in range(12))))
    assert await file_bytes(person) == stored * size <= QUOTA
    assert [await attempt() for _ in range(stored, 5)] == [True] * (4 - stored) + [False]
    await upload(person, b"", status=403)
    await person.json("DELETE", f"{FILES}/{(await person.json('GET', FILES))['files'][0]['id']}")
    assert await attempt()


async def test_a_full_store_refuses_uploads_but_serves_and_deletes(scene, start_hub, store):
    person = Person(scene, start_hub(redis_url=store.url))
    file = await upload(person)
    store.execute("CONFIG", "SET", "maxmemory", 1)
    await upload(person, status=503)
    assert await fetch(person, file) == b"content"
    await person.json("DELETE", f"{FILES}/{file['id']}")
    assert (await fetch(person, file), await file_bytes(person)) == (404, 0)


@pytest.mark.system
async def test_an_upload_that_a_crash_cut_off_is_freed_when_its_lease_ends(scene, start_hub, store):
    doomed, survivor = start_hub(redis_url=store.url), start_hub(redis_url=store.url)
    person = Person(scene, survivor)
    _, writer = await begin_upload(doomed, person, f"Content-Length: {MIB}")
    await uses(person, MIB)
    doomed.kill()
    writer.close()
    make_due(store)
    await uses(person, 0)


async def test_a_file_that_no_call_uses_goes_after_a_day(scene, start_hub, store):
    person = Person(scene, start_hub(redis_url=store.url))
    file = await upload(person)
    (due,) = store.execute("KEYS", "*:files:due")
    in_hours = (store.execute("ZSCORE", due, file["id"]) / 1000 - store.execute("TIME")[0]) / 3600
    assert round(in_hours, 1) == 24
    make_due(store)
    await uses(person, 0)
    assert await fetch(person, file) == 404
    await until(lambda: not store.execute("KEYS", "*file*"))


@pytest.mark.system
async def test_100_megabytes_go_in_and_out_in_little_memory(scene, start_hub):
    person, sent, got = Person(scene, hub := start_hub()), hashlib.sha256(), hashlib.sha256()

    async def content():
        for _ in range(100):
            sent.update(piece := os.urandom(1_000_000))
            yield piece

    peak = Peak(hub)
    url = f"{hub.url}{FILES}?name=large"
    file = (await scene.http.post(url, content=content(), headers=person.bearer)).json()
    async for piece in (
        await person.request("GET", f"{FILES}/{file['id']}")
    ).response.aiter_bytes():
        got.update(piece)
    assert file["sha256"] == sent.hexdigest() == got.hexdigest()

    # Through an agent and back, which also copies it to another account.
    caller, agent = Person(scene, hub), await person.publish()
    await caller.call(agent)
    await agent.done(message := await agent.expect("message"), attachments=naming(file))
    (returned,) = (await scene.finished_task(hub, agent, message))["attachments"]
    await caller.call(agent, attachments=[{"file_id": returned["url"].rpartition("/")[2]}])
    (given,) = (await agent.expect("message"))["attachments"]
    assert sha256((await scene.http.get(given["url"])).content) == file["sha256"]
    assert peak.growth() < 32 * MIB
