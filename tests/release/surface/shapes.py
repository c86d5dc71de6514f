"""JSON shapes as lines, one for each field and choice. No line names a class of ours."""

import enum
import json
import types
import typing

import msgspec
from msgspec import inspect as kinds

from roost_hub.api.board.projects import Project
from roost_hub.api.platform.account import Profile
from roost_hub.api.platform.agents import AgentView
from roost_hub.api.skills.routes import SkillView
from roost_hub.features.board.posts import Post
from roost_hub.features.board.profiles import BoardAgent, Member
from roost_hub.features.board.signatures import Signature
from roost_protocol.calls import CallStatus

_SCALARS = {
    kinds.AnyType: "any",
    kinds.RawType: "any",
    kinds.BoolType: "boolean",
    kinds.BytesType: "base64",
    kinds.DateTimeType: "time",
    kinds.FloatType: "number",
    kinds.IntType: "integer",
    kinds.NoneType: "null",
    kinds.StrType: "string",
}
_OBJECTS = kinds.StructType | kinds.DataclassType | kinds.TypedDictType
# Many routes give these, so their fields are listed once, under these names.
_SHARED = {
    AgentView: "<agent>",
    BoardAgent: "<board agent>",
    Member: "<member>",
    Post: "<post>",
    Profile: "<profile>",
    Project: "<project>",
    Signature: "<signature>",
    SkillView: "<skill>",
    CallStatus: "<task status>",
}


def describe(owner, shape, *, is_input):
    """An input's required fields share one line, so that a new one is a change, not an addition."""
    return _lines(owner, "", kinds.type_info(shape), is_input)


def with_default(line, default):
    """Only for a default that is one plain value."""
    default = default.value if isinstance(default, enum.Enum) else default
    is_plain = isinstance(default, str | int | float) and default != "" and default is not False
    return f"{line} = {json.dumps(default)}" if is_plain else line


def type_name(kind):
    return "|".join(sorted({_name_of(each) for each in _alternatives(kind)}))


def choices(kind):
    for each in _alternatives(kind):
        if isinstance(each, kinds.LiteralType):
            yield from map(json.dumps, each.values)
        elif isinstance(each, kinds.EnumType):
            yield from (json.dumps(member.value) for member in each.cls)


def members(union):
    return typing.get_args(union) if isinstance(union, types.UnionType) else (union,)


def _lines(owner, path, kind, is_input):
    yield from (f"{owner} {path} may be {choice}" for choice in choices(kind))
    for each in _alternatives(kind):
        if isinstance(each, _OBJECTS) and each.cls in _SHARED:
            yield from _fields(_SHARED[each.cls], "", each, is_input)
        elif isinstance(each, _OBJECTS):
            yield from _fields(owner, path, each, is_input)
        elif isinstance(each, kinds.CollectionType):
            yield from _lines(owner, f"{path}[]", each.item_type, is_input)
        elif isinstance(each, kinds.DictType):
            yield from _lines(owner, f"{path}{{key}}", each.key_type, is_input)
            yield from _lines(owner, f"{path}{{}}", each.value_type, is_input)


def _fields(owner, path, kind, is_input):
    if is_input:
        required = sorted(field.encode_name for field in kind.fields if field.required)
        yield " ".join(filter(None, [owner, path, "requires", ", ".join(required) or "nothing"]))
    for field in kind.fields:
        name = f"{path}.{field.encode_name}".removeprefix(".")
        default = field.default if is_input else msgspec.NODEFAULT
        yield with_default(f"{owner} {name}: {type_name(field.type)}", default)
        yield from _lines(owner, name, field.type, is_input)


def _alternatives(kind):
    if isinstance(kind, kinds.Metadata):
        return _alternatives(kind.type)
    if isinstance(kind, kinds.UnionType):
        return [alternative for each in kind.types for alternative in _alternatives(each)]
    return [kind]


def _name_of(kind):
    if isinstance(kind, _OBJECTS):
        return _SHARED.get(kind.cls, "object")
    if isinstance(kind, kinds.CollectionType):
        return f"[{type_name(kind.item_type)}]"
    if isinstance(kind, kinds.TupleType):
        return f"[{', '.join(map(type_name, kind.item_types))}]"
    if isinstance(kind, kinds.DictType):
        return f"{{{type_name(kind.value_type)}}}"
    if isinstance(kind, kinds.LiteralType | kinds.EnumType):
        return "choice"
    if isinstance(kind, kinds.CustomType) and kind.cls is object:
        return "any"
    return _SCALARS[type(kind)]
