import asyncio
import hashlib
import math
import random

import psutil
import pytest

from tests.support.people import Person
from tests.support.scene import until
from tests.support.skills import fetch, form, publish, skill_text, zipped

MIB = 1024 * 1024


def package_of(size, seed=0):
    return zipped({"SKILL.md": skill_text(), "data": random.Random(seed).randbytes(size)})


async def test_what_is_published_comes_back_as_a_file_with_its_digest(scene, hub, owner, stranger):
    package, text = package_of(600_000), skill_text(body="<script>笔记</script>")
    answer = await publish(owner, package=package, content=text, tags=["a"], author="Somebody else")
    assert answer["action"] == "created"
    skill = await stranger.json("GET", f"/api/skills/{owner.login.upper()}/notes")
    assert skill == {**answer["skill"], "versions": ["1.0.0"]}
    assert skill == await owner.json("GET", "/api/skills/notes")
    assert (skill["author"], skill["tags"], skill["has_files"]) == (owner.login, ["a"], True)
    for route, sent, field in (
        ("download", package, "sha256"),
        ("raw", text.encode(), "content_sha256"),
    ):
        response = await fetch(scene, hub, stranger, f"{owner.login}/notes/{route}")
        assert response.content == sent
        assert response.headers["ETag"] == f'"{skill[field]}"'
        assert skill[field] == hashlib.sha256(sent).hexdigest()
        assert response.headers["Content-Disposition"].startswith("attachment")
        assert response.headers["X-Content-Type-Options"] == "nosniff"


async def test_versions_stay_until_replaced_or_unpublished(scene, hub, owner):
    first = (await publish(owner))["skill"]
    assert (await publish(owner, version="2.0.0"))["action"] == "updated"
    raw = f"{owner.login}/notes/raw?version=1.0.0"
    assert (await fetch(scene, hub, owner, raw)).text == skill_text()
    assert (await fetch(scene, hub, owner, f"{owner.login}/notes/download")).status_code == 404

    await publish(owner, content="Changed")
    again = await owner.json("GET", "/api/skills/notes")
    assert (again["id"], again["versions"]) == (first["id"], ["1.0.0", "2.0.0"])
    assert again["sha256"] != first["sha256"]
    assert (await fetch(scene, hub, owner, raw)).text == "Changed"

    await owner.json("DELETE", "/api/skills/notes?version=1.0.0")
    (listed,) = (await owner.json("GET", "/api/user/skills"))["owned"]
    assert listed["version"] == "2.0.0"
    await owner.json("DELETE", "/api/skills/notes?version=", status=400)
    assert (await owner.json("DELETE", f"/api/skills/{owner.login}/notes"))["success"]
    assert await owner.json("GET", "/api/user/skills") == {"owned": [], "authorized": []}


async def test_nothing_private_becomes_public_by_the_way(owner, stranger):
    path = f"/api/skills/{owner.login}/notes"
    absent = await stranger.json("GET", path, status=404)
    await publish(owner, is_private=True)
    assert (await publish(owner, version="2"))["skill"]["is_private"]
    for method in ("GET", "DELETE"):
        assert await stranger.json(method, path, status=404) == absent

    await publish(owner, version="3", is_private=False)
    assert (await stranger.json("GET", path))["versions"] == ["3"]
    await stranger.json("GET", f"{path}/raw?version=2", status=404)
    await owner.json("DELETE", f"{path}?version=3")
    assert await stranger.json("GET", path, status=404) == absent


@pytest.mark.parametrize(
    ("sent", "written", "kept"), [(1, "1.0", "1.0"), (1.1, "1.10", "1.10"), (2.5, "x", "2.5")]
)
async def test_a_version_may_arrive_as_a_number(owner, sent, written, kept):
    answer = await publish(owner, version=sent, content=skill_text(version=written))
    assert answer["skill"]["version"] == kept


async def test_bad_input_is_refused_with_its_cause(owner):
    for fields, cause in [
        ({"name": "../up"}, "lower-case letters"),
        ({"version": "1 2"}, "the version '1 2'"),
        ({"description": ["a"]}, "`description` must be text"),
        ({"is_private": "perhaps"}, "true or false"),
        ({"content": " "}, "`content` is missing"),
        ({"content": "x" * (MIB + 1)}, "maximum size"),
        ({"package": b"not a zip"}, "no ZIP archive"),
        ({"package": zipped({"../x": ""})}, "leads out of its folder"),
    ]:
        assert cause in (await publish(owner, status=400, **fields))["message"]
    body, headers = form(package=package_of(1000))
    for content, declared in ((body, {}), (b"noise", headers), (body[:-500], headers)):
        await owner.json("POST", "/api/skills/publish", content, declared, status=400)
    assert (await owner.json("GET", "/api/user/skills"))["owned"] == []


async def test_an_author_has_only_a_few_uploads_in_hand(scene, hub, owner):
    body, headers = form()
    fields = {"Host": "127.0.0.1", "Content-Length": len(body), **headers, **owner.bearer}
    head = "".join(f"{name}: {value}\r\n" for name, value in fields.items())
    links = [await asyncio.open_connection("127.0.0.1", hub.port) for _ in range(5)]
    for _, writer in links:
        writer.write(f"POST /api/skills/publish HTTP/1.1\r\n{head}\r\n".encode())
    answers = [scene.spawn(reader.readline()) for reader, _ in links]
    await until(lambda: any(answer.done() for answer in answers))
    for _, writer in links:
        writer.write(body)
    statuses = [int(line.split()[1]) for line in await asyncio.gather(*answers)]
    for _, writer in links:
        writer.close()
    assert sorted(statuses) == [200, 200, 200, 200, 429]
    await publish(owner)


@pytest.mark.system
async def test_quotas_hold_under_a_race_and_unpublishing_frees_all(scene, start_hub, store):
    limits = {"max_skills_per_user": 2, "max_skill_versions": 2, "max_skill_bytes_per_user": MIB}
    author = Person(scene, start_hub(redis_url=store.url, **limits))

    async def is_refused(setting, *arguments, **fields):
        refusal = await publish(author, *arguments, status=403, **fields)
        return refusal["error"] == "quota_exceeded" and setting in refusal["message"]

    large = package_of(600_000)
    racing = [
        author.request("POST", "/api/skills/publish", *form("a", each, large)) for each in "123"
    ]
    assert sorted(each.status for each in await asyncio.gather(*racing)) == [200, 403, 403]
    await publish(author, "a", (await author.json("GET", "/api/skills/a"))["version"], large)
    assert await is_refused("ROOST_MAX_SKILL_BYTES_PER_USER", "b", package=large)
    await publish(author, "b", "1")
    await publish(author, "b", "2")
    assert await is_refused("ROOST_MAX_SKILL_VERSIONS", "b", "3")
    assert await is_refused("ROOST_MAX_SKILLS_PER_USER", "c")
    unlimited = author.at(start_hub(redis_url=store.url, rate_limits="off", **limits))
    await publish(unlimited, "c", package=large)

    for slug in "abc":
        await author.json("DELETE", f"/api/skills/{slug}")
    assert store.execute("KEYS", "*:skills*") == []


@pytest.mark.system
async def test_the_largest_package_is_never_in_memory_and_outlasts_a_kill(scene, start_hub, store):
    hub = start_hub(redis_url=store.url)
    author, package = Person(scene, hub), package_of(50 * MIB - 1000)
    await publish(author, package=package_of(1000))
    process = psutil.Process(hub.process.pid)
    sizes = [process.memory_info().rss]
    publishing = scene.spawn(publish(author, version="2", package=package))
    await until(lambda: sizes.append(process.memory_info().rss) or publishing.done(), 60)
    await publishing
    assert max(sizes) - sizes[0] < 25 * MIB
    for size in (50 * MIB, 60 * MIB):
        refusal = await publish(author, package=package_of(size), status=413)
        assert refusal["error"] == "file_too_large"

    def ledger():
        (key,) = store.execute("KEYS", "*{u:*}:blobs")
        entries = store.execute("ZRANGE", key, 0, -1, "WITHSCORES")
        return dict(zip(entries[::2], map(float, entries[1::2]), strict=True))

    kept = ledger()
    scene.spawn(publish(author, version="2", package=package_of(40 * MIB, seed=1)))
    await until(lambda: ledger() != kept, 60)
    hub.kill()
    assert {blob for blob, expiry in ledger().items() if expiry == math.inf} == kept.keys()
    survivor = start_hub(redis_url=store.url)
    response = await fetch(scene, survivor, author, f"{author.login}/notes/download")
    assert hashlib.sha256(response.content).digest() == hashlib.sha256(package).digest()


async def test_a_private_skill_is_listed_to_its_author_and_approved_subscribers(scene, hub, owner):
    names = "approved", "subscriber", "removed", "stranger"
    people = {name: Person(scene, hub) for name in names}
    for name in ("approved", "subscriber", "removed"):
        await people[name].subscribe(owner)
    for name in ("approved", "removed"):
        await owner.json("POST", f"/api/user/subscribers/{people[name].login}/approve")
    await owner.json("DELETE", f"/api/user/subscribers/{people['removed'].login}")
    await people["removed"].subscribe(owner)
    people["author"] = owner
    for name in ("author", "approved"):
        people[f"{name}'s agent"] = await people[name].key_for(await people[name].create())

    await publish(owner, "secret", is_private=True)
    for who, person in people.items():
        listed = await person.json("GET", "/api/user/skills")
        where = [part for part in listed if "secret" in [each["slug"] for each in listed[part]]]
        assert where == {"author": ["owned"], "approved": ["authorized"]}.get(who, []), who
