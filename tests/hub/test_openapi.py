import pytest
from openapi_schema_validator import OAS31Validator
from openapi_spec_validator import validate

from roost_hub.app import ENDPOINTS
from tests.support.people import AGENTS


@pytest.fixture(scope="module")
def document(hub):
    return hub.request("GET", "/openapi.json").json()


def accepts(document, part, value):
    schema = part["content"]["application/json"]["schema"]
    return OAS31Validator({**schema, "components": document["components"]}).is_valid(value)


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
