"""What the packages export. What a caller must give is on one line, and each option on its own."""

import ast
import dataclasses
import enum
import inspect
import textwrap
import types
import typing

import msgspec

import roost
import roost_adapters
import roost_protocol

_EXPORTS = {
    getattr(package, name): f"{package.__name__}.{name}"
    for package in (roost, roost_protocol, roost_adapters)
    for name in package.__all__
}
_BY_NAME = {export.__name__: export for export in _EXPORTS}
# Programs get these from Roost, or from a class method. docs/reference/compatibility.md names them.
_PRIVATE_CONSTRUCTORS = {
    *(roost.BoardKeys, roost.Call, roost.Identity, roost.Mail, roost.Notification),
    *(roost.Transfer, roost.UnreadableMail, roost.Upload),
    *(roost.AsyncCall, roost.CallStatus, roost.OpenQuestion, roost.Approval),
    *(roost.QueuedEvent, roost.QuestionEvent, roost.AnsweredEvent),
    *(roost.CallDetails, roost.CallSummary, roost.StorageUse, roost.StoredFile, roost.Turn),
    *(roost.Event, roost.StartEvent, roost.KeepaliveEvent, roost.DoneEvent, roost.ErrorEvent),
    *(roost.Disconnected, roost.RoostError, roost.Unreachable, roost.Untrusted),
}
_PROTOCOL_METHODS = {"__aenter__", "__aexit__", "__aiter__"}


def lines():
    reached = list(_EXPORTS)
    for each in reached:  # It grows by the classes that signatures name.
        yield from _Class(each, reached).lines()


class _Class:
    def __init__(self, cls, reached):
        self._cls, self._reached = cls, reached
        self._name = _EXPORTS.get(cls, cls.__name__)
        self._own_classes = [each for each in cls.__mro__ if _is_ours(each)]

    def lines(self):
        cls, name = self._cls, self._name
        yield name
        for base in cls.__mro__[1:]:
            if base in _EXPORTS or base in (Exception, int, str):
                yield f"{name} subclasses {self._type(base)}"
        if issubclass(cls, enum.Enum):
            yield from (f"{name}.{member.name} = {member.value!r}" for member in cls)
            return
        if inspect.isabstract(cls):
            yield f"{name} leaves abstract {', '.join(sorted(cls.__abstractmethods__))}"
        if cls in _EXPORTS and cls not in _PRIVATE_CONSTRUCTORS:
            yield from self._constructor()
        yield from self._members()

    def _constructor(self):
        cls = self._cls
        if dataclasses.is_dataclass(cls) or issubclass(cls, msgspec.Struct):
            yield from self._call(self._name, inspect.signature(cls), _hints(cls))
        elif inspect.isfunction(cls.__init__):
            yield from self._call(self._name, inspect.signature(cls.__init__), _hints(cls.__init__))

    def _members(self):
        fields = _hints(self._cls)
        names = {name for each in self._own_classes for name in (*vars(each), *_assigned(each))}
        for name in filter(_is_public, names | fields.keys()):
            whole, member = f"{self._name}.{name}", inspect.getattr_static(self._cls, name, None)
            if name in fields:
                yield f"{whole}: {self._type(fields[name])}"
            elif isinstance(member, property):
                yield f"{whole}: {self._type(_hints(member.fget)['return'])}"
            elif member is None or name in _PROTOCOL_METHODS:
                yield whole
            else:
                yield from self._method(whole, member)

    def _method(self, name, member):
        function = getattr(member, "__func__", member)
        hints = _hints(function)
        result = f" -> {self._type(hints['return'])}"
        result += ", awaited" * inspect.iscoroutinefunction(function)
        result += ", on the class" * (function is not member)
        return self._call(name, inspect.signature(function), hints, result)

    def _call(self, name, signature, hints, result=""):
        required, by_keyword = [], []
        given = [each for each in signature.parameters.values() if each.name not in ("self", "cls")]
        for position, each in enumerate(given, 1):
            if not _is_public(each.name):
                continue
            stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
            text = f"{stars}{each.name}: {self._type(hints[each.name])}"
            is_keyword = each.kind is each.KEYWORD_ONLY
            if each.default is each.empty:
                (by_keyword if is_keyword else required).append(text)
            else:
                place = "" if is_keyword else f" at {position}"
                yield f"{name} option{place} {text} = {_default(each.default)}"
        required += ["*", *sorted(by_keyword)] if by_keyword else []
        yield f"{name}({', '.join(required)}){result}"

    def _type(self, hint):
        """Our own spelling, since that of `typing` changes between versions of Python."""
        origin, arguments = typing.get_origin(hint), typing.get_args(hint)
        if origin in (typing.Union, types.UnionType):
            return " | ".join(sorted(map(self._type, arguments), key=lambda n: (n == "None", n)))
        if origin is typing.Literal:
            return " | ".join(sorted(map(repr, arguments)))
        if origin in (typing.Annotated, typing.ClassVar):
            return self._type(arguments[0])
        if origin:
            return origin.__name__ + self._type(list(arguments))
        if isinstance(hint, list):
            return f"[{', '.join(map(self._type, hint))}]"
        if _is_ours(hint) and hint not in self._reached:
            self._reached.append(hint)
        special = {types.NoneType: "None", None: "None", ...: "...", typing.Self: "Self"}
        return special.get(hint) or _EXPORTS.get(hint, hint.__name__).rpartition(".")[2]


def _assigned(cls):
    """The attributes that its methods set."""
    for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(cls)))):
        match node:
            case ast.Attribute(value=ast.Name(id="self"), ctx=ast.Store()):
                yield node.attr


def _default(value):
    is_plain = value is None or isinstance(value, str | int | float | tuple)
    return repr(value) if is_plain else "..."


def _hints(thing):
    return typing.get_type_hints(thing, localns=_BY_NAME)


def _is_ours(cls):
    return inspect.isclass(cls) and cls.__module__.startswith("roost")


def _is_public(name):
    return not name.startswith("_") or name in _PROTOCOL_METHODS
