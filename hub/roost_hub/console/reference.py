"""The OpenAPI document, arranged for reading."""

from collections import defaultdict
from typing import NamedTuple

import orjson
from markupsafe import Markup, escape

from roost_hub.web.openapi import Schema

_CREDENTIALS = {"token": "a key as bearer token", "platform": "X-Platform-Secret"}
_BOUNDS = {
    "minimum": "at least",
    "maximum": "at most",
    "minLength": "min. length",
    "maxLength": "max. length",
    "maxItems": "max. items",
    "default": "default",
}


class Field(NamedTuple):
    name: str
    type: Markup
    notes: list[str]


class Operation(NamedTuple):
    method: str
    path: str
    summary: str
    description: str
    credentials: str
    parameters: list[Field]
    body: Markup | None
    answers: dict[str, Markup]


class Reference:
    def __init__(self, document: Schema) -> None:
        self.areas = defaultdict[str, list[Operation]](list)
        for path, methods in document["paths"].items():
            for method, each in methods.items():
                self.areas[each["tags"][0]].append(_operation(method.upper(), path, each))
        self.types = {
            name: (schema.get("description", ""), _fields(schema))
            for name, schema in sorted(document["components"]["schemas"].items())
        }


def _operation(method: str, path: str, operation: Schema) -> Operation:
    choices = [
        " and ".join(_CREDENTIALS.get(name, name) for name in choice) or "none"
        for choice in operation["security"]
    ]
    parameters = [
        _field(each["name"], each["schema"], f"in the {each['in']}", required=each["required"])
        for each in operation["parameters"]
    ]
    body = operation.get("requestBody")
    answers = {status: _content(each) for status, each in sorted(operation["responses"].items())}
    about = operation["summary"], operation["description"], ", or ".join(choices) or "none"
    return Operation(method, path, *about, parameters, body and _content(body), answers)


def _content(message: Schema) -> Markup:
    return Markup(" or ").join(
        _type(each["schema"]) if "schema" in each else media_type or "any content"
        for media_type, each in message["content"].items()
    )


def _fields(schema: Schema) -> list[Field]:
    required = schema.get("required", ())
    return [
        _field(name, each, required=name in required)
        for name, each in schema.get("properties", {}).items()
    ]


def _field(name: str, schema: Schema, *notes: str, required: bool) -> Field:
    rules = {
        key: value for each in (*schema.get("anyOf", ()), schema) for key, value in each.items()
    }
    bounds = [
        f"{words} {_as_json(rules[key])}"
        for key, words in _BOUNDS.items()
        if rules.get(key) not in (None, "", [])
    ]
    said = [*notes, "required" if required else "", rules.get("description", ""), *bounds]
    return Field(name, _type(schema), [each for each in said if each])


def _as_json(value: object) -> str:
    return orjson.dumps(value).decode()


def _type(schema: Schema) -> Markup:
    match schema:
        case {"$ref": str(target)}:
            return Markup('<a href="#type-{0}">{0}</a>').format(target.rpartition("/")[2])
        case {"anyOf": list(choices)} | {"oneOf": list(choices)}:
            return Markup(" | ").join(map(_type, choices))
        case {"enum": list(values)}:
            return escape(" | ".join(map(_as_json, values)))
        case {"items": dict(item)}:
            return Markup("list of {}").format(_type(item))
        case {"additionalProperties": dict(value)}:
            return Markup("map of {}").format(_type(value))
    return escape(schema.get("type", "any"))
