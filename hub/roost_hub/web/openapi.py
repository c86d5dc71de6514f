"""The OpenAPI document, made from the routes' declarations and the types that validate them."""

import functools
import inspect
import re
from collections.abc import Sequence
from importlib.metadata import version
from types import UnionType
from typing import Any, NoReturn, get_args

import msgspec
from starlette.responses import Response

from roost_hub.web import signed
from roost_hub.web.access import Access
from roost_hub.web.api import Endpoint
from roost_hub.web.responses import ErrorBody, Json

Schema = dict[str, Any]

_SCHEMES = {
    "token": {"type": "http", "scheme": "bearer"},
    "platform": {"type": "apiKey", "in": "header", "name": "X-Platform-Secret"},
    **{name: {"type": "apiKey", "in": "header", "name": name} for name in signed.HEADERS},
}
_EITHER: list[Schema] = [{"token": []}, {"platform": []}]
_SIGNED: list[Schema] = [{name: [] for name in signed.HEADERS}]
_SECURITY: dict[Access, list[Schema]] = {
    Access.OPEN: [],
    Access.PLATFORM: [{"platform": []}],
    Access.OPTIONAL: [{}, *_EITHER],
    Access.BOARD_OPTIONAL: [{}, *_EITHER],
    Access.SIGNED: _SIGNED,
    Access.SIGNED_REPEATABLE: _SIGNED,
}


class OpenApi:
    def __init__(self, endpoints: Sequence[Endpoint]) -> None:
        self._endpoints = endpoints

    @functools.cached_property
    def document(self) -> Schema:
        return _document(self._endpoints)


def _document(endpoints: Sequence[Endpoint]) -> Schema:
    shapes: list[Any] = []
    for endpoint in endpoints:
        inputs = [endpoint.types[name] for name in ("body", "query") if name in endpoint.types]
        shapes.append(endpoint.errors.shape)
        shapes += [*inputs, *(each for each in _answers(endpoint) if not _is_response(each))]
    references, components = msgspec.json.schema_components(
        shapes, ref_template="#/components/schemas/{name}"
    )
    schemas = dict(zip(shapes, references, strict=True))

    paths: dict[str, Schema] = {}
    for endpoint in endpoints:
        operations = paths.setdefault(endpoint.path.replace(":path}", "}"), {})
        operations[endpoint.method.lower()] = _operation(endpoint, schemas, components)
    return {
        "openapi": "3.1.0",
        "info": {"title": "Roost", "version": version("roost")},
        "paths": paths,
        "components": {"schemas": components, "securitySchemes": _SCHEMES},
    }


def _operation(endpoint: Endpoint, schemas: dict[Any, Schema], components: Schema) -> Schema:
    summary, _, description = (inspect.getdoc(endpoint.handler) or "").partition("\n\n")
    refusal = {"description": "A refusal", **_json(schemas[endpoint.errors.shape])}
    responses: dict[str, Schema] = {"default": refusal}
    for answer in _answers(endpoint):
        if _is_response(answer):
            status = getattr(answer, "status_code", 200)
            content = {answer.media_type: Schema()} if answer.media_type else {}
        else:
            status, content = endpoint.status, _json(schemas[answer])["content"]
        success = responses.setdefault(str(status), {"description": "Success", "content": {}})
        for media_type, described in content.items():
            earlier = success["content"].get(media_type, {})
            success["content"][media_type] = _either(earlier, described)
    # Oversized headers are refused before routing, so that error has the default shape.
    if endpoint.errors.shape is not ErrorBody:
        either = _either(
            *({"schema": schemas[each]} for each in (endpoint.errors.shape, ErrorBody))
        )
        responses["413"] = {"description": "Too large", **_json(either["schema"])}
    operation = {
        "summary": summary,
        "description": description,
        "tags": [endpoint.tag],
        "security": _SECURITY.get(endpoint.access, _EITHER),
        "parameters": _parameters(endpoint, schemas, components),
        "responses": responses,
    }
    if body := endpoint.types.get("body"):
        operation["requestBody"] = _json(schemas[body])
    elif endpoint.raw_body:
        is_bytes = endpoint.raw_body == "application/octet-stream"
        schema = {"type": "string", "format": "binary"} if is_bytes else {"type": "object"}
        operation["requestBody"] = {"content": {endpoint.raw_body: {"schema": schema}}}
    return operation


def _either(*contents: Schema) -> Schema:
    """Merge responses that have the same media type. One without a schema adds no choice."""
    choices = [each["schema"] for each in contents if each]
    return {"schema": {"anyOf": choices} if choices[1:] else choices[0]} if choices else {}


def _parameters(endpoint: Endpoint, schemas: dict[Any, Schema], components: Schema) -> list[Schema]:
    text = {"type": "string"}
    places = [(name, "path", True, text) for name in re.findall(r"\{(\w+)", endpoint.path)]
    places += [(name, "header", False, text) for name in endpoint.headers]
    if query := endpoint.types.get("query"):
        shape = components[schemas[query]["$ref"].rpartition("/")[2]]
        for name, schema in shape["properties"].items():
            places.append((name, "query", name in shape["required"], schema))
    return [dict(zip(("name", "in", "required", "schema"), each, strict=True)) for each in places]


def _answers(endpoint: Endpoint) -> list[Any]:
    returned = endpoint.types["return"]
    if isinstance(returned, UnionType):
        # A handler returns bare Json for an error that it builds itself.
        return [endpoint.errors.shape if each is Json else each for each in get_args(returned)]
    return [] if returned is NoReturn else [returned]


def _is_response(answer: Any) -> bool:
    return inspect.isclass(answer) and issubclass(answer, Response)


def _json(schema: Schema) -> Schema:
    return {"content": {"application/json": {"schema": schema}}}
