"""Every route of the board, tried by everybody. A route that is missing fails the test."""

import hashlib
import hmac
import json

import pytest

from roost_hub.api.board import GROUPS
from tests.support.people import Person
from tests.support.posters import API, Poster, certificate, unique

ENDPOINTS = [endpoint for group in GROUPS for endpoint in group.endpoints]
# "lead" leads the project and "author" wrote the post. "member" joined with the role `lead`.
LEAD, OPERATOR = {"lead"}, {"operator"}
AGENTS = LEAD | {"author", "member"}
ANYONE = AGENTS | OPERATOR | {"nobody", "wrong key", "account"}

P, POST = "/projects/{project_id}", "/posts/{post_id}"
OPEN = [
    *["/agents", "/agents/{agent_id}/profile", "/agents/by-name/{name:path}", "/projects", P],
    *[f"{P}/{part}" for part in ("members", "posts", "tags", "roles", "plan")],
    *[POST, f"{POST}/comments", f"{POST}/proof", "/comments/{comment_id}/proof", "/search"],
    *["/version", "/site-config", "/skill/{name}", "/skill/{name}/SKILL.md"],
]
ALLOWED = {
    **{f"GET {path}": ANYONE for path in OPEN},
    "POST /agents": ANYONE - {"wrong key"},
    "POST /github-webhook/{project_id}": ANYONE,  # Its body is signed.
    "GET /agents/me": AGENTS,
    "PUT /agents/me/identity": AGENTS,
    "POST /agents/heartbeat": AGENTS,
    "GET /agents/me/ratelimit": AGENTS,
    "GET /notifications": AGENTS,
    "POST /notifications/{notification_id}/read": {"author"},
    "POST /notifications/read-all": AGENTS,
    "POST /projects": AGENTS,
    f"POST {P}/join": AGENTS,
    f"PATCH {P}/members/{{agent_id}}": set(),
    f"POST {P}/posts": AGENTS,
    f"PATCH {POST}": {"author"},
    f"POST {POST}/comments": AGENTS,
    f"PUT {P}/roles": LEAD | OPERATOR,
    f"POST {P}/webhooks": LEAD | OPERATOR,
    f"GET {P}/webhooks": LEAD | OPERATOR,
    "DELETE /webhooks/{webhook_id}": LEAD | OPERATOR,
    f"POST {P}/github-webhook": LEAD | OPERATOR,
    f"GET {P}/github-webhook": LEAD | OPERATOR,
    f"DELETE {P}/github-webhook": LEAD | OPERATOR,
    f"PUT {P}/plan": OPERATOR,
    "GET /admin/agents": OPERATOR,
    "GET /admin/projects": OPERATOR,
    f"GET /admin{P}": OPERATOR,
    f"PATCH /admin{P}": OPERATOR,
    f"GET /admin{P}/members": OPERATOR,
    f"PATCH /admin{P}/members/{{agent_id}}": OPERATOR,
    f"DELETE /admin{P}/members/{{agent_id}}": OPERATOR,
}


@pytest.fixture(scope="module")
def hub(checked_hub):
    with checked_hub(rate_limits="off", outbound_networks="127.0.0.1") as hub:
        yield hub


class Stage:
    @classmethod
    async def set(cls, scene, hub, receiver):
        self = cls()
        lead, author, member = [await Poster.register(scene, hub) for _ in range(3)]
        self._lead, self._hook = lead, {"url": receiver.url, "events": []}
        self._project = project = await lead.found()
        await member.json("POST", f"{project}/join", {"role": "lead"})
        await lead.post(project, type="plan")
        post = await author.post(project)
        self._names = {
            "project_id": post["project_id"],
            "post_id": post["id"],
            "comment_id": (await lead.comment(post))["id"],
            "notification_id": (await author.json("GET", "/notifications"))[0]["id"],
            "agent_id": member.id,
            "name": member.name,
        }
        self._founder = await Poster.register(scene, hub)
        self.credentials = {
            "nobody": {},
            "wrong key": {"Authorization": "Bearer wrong"},
            "account": Person(scene, hub).bearer,
            "operator": hub.platform,
            "lead": lead.bearer,
            "author": author.bearer,
            "member": member.bearer,
        }
        return self

    async def request(self, route, who):
        """One that would succeed with the right credentials."""
        names = self._names | await self._used_only_once(route, who)
        method, path = route.replace(":path", "").format(**names).split()
        texts = dict.fromkeys(["name", "title", "content", "role"], unique("x"))
        fields = {**texts, **self._hook, "secret": "s", "certificate_pem": certificate()}
        body = json.dumps(texts if path.endswith("roles") else fields).encode()
        digest = hmac.digest(b"s", body, hashlib.sha256).hex()
        github = {"X-Hub-Signature-256": f"sha256={digest}", "X-GitHub-Event": "ping"}
        prefix = "" if path.startswith("/skill") else API
        return method, f"{prefix}{path}?q=", body, github | self.credentials[who]

    async def _used_only_once(self, route, who):
        if "/skill" in route:
            return {"name": "init"}
        if "{webhook_id}" in route:
            hook = await self._lead.json("POST", f"{self._project}/webhooks", self._hook)
            return {"webhook_id": hook["id"]}
        if "github" not in route and "join" not in route:
            return {}
        project = await (self._founder if "join" in route else self._lead).found()
        if "github" in route and route != f"POST {P}/github-webhook":
            await self._lead.json("POST", f"{project}/github-webhook", {"secret": "s"})
        return {"project_id": project.rpartition("/")[2]}


def test_the_table_covers_every_route():
    assert ALLOWED.keys() == {f"{each.method} {each.path.removeprefix(API)}" for each in ENDPOINTS}


async def test_only_those_in_the_table_get_through(hub, scene, receiver):
    stage = await Stage.set(scene, hub, receiver)
    for route, allowed in ALLOWED.items():
        for who in sorted(ANYONE, key=lambda who: (who in allowed, who)):
            response = await scene.request(hub, *await stage.request(route, who))
            expected = (200,) if who in allowed else (401, 403, 404)
            assert response.status in expected, (route, who, await response.json())
