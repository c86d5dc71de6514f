import asyncio
import json
import uuid

import pytest
from openapi_schema_validator import OAS31Validator
from openapi_spec_validator import validate

from roost_hub.api.routes import ENDPOINTS
from tests.support.people import AGENTS
from tests.support.skills import publish, skill_text, zipped


@pytest.fixture(scope="module")
def document(hub):
    return hub.request("GET", "/openapi.json").json()


def accepts(document, part, value):
    schema = part["content"]["application/json"]["schema"]
    return OAS31Validator({**schema, "components": document["components"]}).is_valid(value)


@pytest.mark.system
def test_it_is_valid_and_has_every_route(document):
    validate(document)
    described = {(method, path) for path, item in document["paths"].items() for method in item}
    assert described == {(e.method.lower(), e.path.replace(":path", "")) for e in ENDPOINTS}


@pytest.mark.parametrize(
    "body",
    [{"name": "ok"}, {}, {"name": "ok\n"}, {"name": "ok", "visibility": "x"}, {"name": 1}],
    ids=str,
)
async def test_it_agrees_with_the_hub_on_requests_and_answers(document, owner, body):
    operation = document["paths"][AGENTS]["post"]
    response = await owner.request("POST", AGENTS, body)
    assert accepts(document, operation["requestBody"], body) == (response.status == 201)
    answers = operation["responses"]
    answer = answers.get(str(response.status)) or answers["default"]
    assert accepts(document, answer, await response.json())


@pytest.mark.parametrize(
    ("template", "path"),
    [
        ("/api/user/skills", "/api/user/skills"),
        ("/api/skills/{slug}", "/api/skills/notes"),
        ("/api/skills/{author}/{slug}/raw", "/api/skills/{login}/notes/raw"),
        ("/api/skills/{author}/{slug}/download", "/api/skills/{login}/notes/download"),
    ],
)
async def test_it_describes_how_skills_are_served(document, owner, scene, hub, template, path):
    published = await publish(owner, package=zipped({"SKILL.md": skill_text()}))
    url = hub.url + path.format(login=published["skill"]["author"])
    response = await scene.http.get(url, headers=owner.bearer)
    answer = document["paths"][template]["get"]["responses"][str(response.status_code)]
    assert [*answer["content"]] == [response.headers["content-type"].partition(";")[0]]
    if "application/json" in answer["content"]:
        assert accepts(document, answer, response.json())


async def test_it_allows_a_json_rpc_error_with_status_200(document, hub, scene):
    body = {"jsonrpc": "2.0", "id": 1, "method": "Nothing"}
    failure = await scene.json(hub, "POST", f"/a2a/{uuid.uuid4()}", body, status=200)
    answer = document["paths"]["/a2a/{agent_id}"]["post"]["responses"]["200"]
    assert accepts(document, answer, failure)
    assert not accepts(document, answer, {"jsonrpc": "2.0", "id": 1})


async def test_it_describes_the_refusal_of_too_long_a_url(document, hub):
    reader, writer = await asyncio.open_connection("127.0.0.1", hub.port)
    writer.write(b"GET /api/v1/search?q=%b HTTP/1.1\r\nHost: localhost\r\n\r\n" % (b"a" * 66_000))
    head, _, body = (await reader.read(4096)).partition(b"\r\n\r\n")
    writer.close()
    assert head.startswith(b"HTTP/1.1 413")
    answer = document["paths"]["/api/v1/search"]["get"]["responses"]["413"]
    assert accepts(document, answer, json.loads(body))


@pytest.mark.parametrize(("path", "field"), [("/api/a%0Ab", "error"), ("/api/v1/a%0Ab", "detail")])
async def test_a_path_with_a_line_feed_is_refused_in_its_apis_shape(hub, scene, path, field):
    assert field in await scene.json(hub, "GET", path, status=404)
