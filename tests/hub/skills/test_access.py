"""Every route for skills, tried by everybody. A route that is missing fails the test."""

import pytest

from roost_hub.api.skills.routes import api
from tests.support.people import Person
from tests.support.skills import form, publish, zipped

AUTHOR = {"author"}
ACCOUNTS = AUTHOR | {"approved", "subscriber", "removed", "stranger"}
USERS = ACCOUNTS | {"author's agent", "approved's agent"}
SIGNED_IN = USERS | {"platform"}
ANYONE = SIGNED_IN | {"nobody", "wrong key"}
TRUSTED = AUTHOR | {"approved", "platform"}

SKILL = "/api/skills/{author}/{slug}"
# For a public skill, and for a private one.
ALLOWED = {
    "POST /api/skills/publish": (ACCOUNTS, ACCOUNTS),
    "GET /api/user/skills": (USERS, USERS),
    "GET /api/skills/{slug}": (AUTHOR | {"author's agent"}, AUTHOR),
    f"GET {SKILL}": (SIGNED_IN, TRUSTED),
    f"GET {SKILL}/download": (SIGNED_IN, TRUSTED),
    f"GET {SKILL}/raw": (SIGNED_IN, TRUSTED),
    "DELETE /api/skills/{slug}": (AUTHOR, AUTHOR),
    f"DELETE {SKILL}": (AUTHOR, AUTHOR),
}


@pytest.fixture
async def credentials(scene, hub, owner):
    people = {name: Person(scene, hub) for name in ACCOUNTS - AUTHOR} | {"author": owner}
    for name in ("approved", "subscriber", "removed"):
        await people[name].subscribe(owner)
    for name in ("approved", "removed"):
        await owner.json("POST", f"/api/user/subscribers/{people[name].login}/approve")
    await owner.json("DELETE", f"/api/user/subscribers/{people['removed'].login}")
    await people["removed"].subscribe(owner)
    for name in ("author", "approved"):
        people[f"{name}'s agent"] = await people[name].key_for(await people[name].create())
    others = {"nobody": {}, "wrong key": {"Authorization": "Bearer x"}, "platform": hub.platform}
    return {name: person.bearer for name, person in people.items()} | others


def test_the_table_covers_every_route():
    assert ALLOWED.keys() == {f"{each.method} {each.path}" for each in api.endpoints}


async def test_only_those_in_the_table_get_through(scene, hub, owner, credentials):
    for is_private in (False, True):
        for route, allowed in ALLOWED.items():
            await publish(owner, package=zipped({"a": "b"}), is_private=is_private)
            method, path = route.format(author=owner.login, slug="notes").split()
            body, headers = form("other") if method == "POST" else (None, {})
            for who in sorted(ANYONE, key=lambda who: (who in allowed[is_private], who)):
                response = await scene.http.request(
                    method, hub.url + path, content=body, headers=headers | credentials[who]
                )
                expected = (200,) if who in allowed[is_private] else (401, 403, 404)
                assert response.status_code in expected, (route, who, is_private)

    await publish(owner, "secret", is_private=True)
    for who in USERS:
        listed = await scene.json(hub, "GET", "/api/user/skills", headers=credentials[who])
        where = [part for part in listed if "secret" in [each["slug"] for each in listed[part]]]
        assert where == {"author": ["owned"], "approved": ["authorized"]}.get(who, []), who
