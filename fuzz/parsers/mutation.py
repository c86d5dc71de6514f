"""Mutates one value in a JSON or MessagePack document. Mutating bytes mostly just breaks syntax."""

import json
import random
from collections.abc import Iterator
from typing import Any

import msgpack

_AWKWARD: list[object] = [
    *(None, True, False, 0, -1, 1.5, 2**31, 2**53 + 1, 2**63, 2**64 - 1, 10**400),
    *(
        float("inf"),
        float("nan"),
        "",
        " ",
        "\0",
        "\r\n",
        "\ud83d",
        "\ude00",
        "é\u2028😀",
        "x" * 300,
    ),
    {"type": "chunk", "delta": "\ud83d"},
    *("0001-01-01T00:00:00+23:59", "9999-12-31T23:59:59-23:59"),
    *([], {}, [None], [[]], [{}], {"": {}}, *(json.loads("[" * n + "]" * n) for n in (70, 600))),
]
_ONLY_IN_MSGPACK = [
    b"\xff",
    {1: 2},
    {b"k": 1},
    {None: 1},
    msgpack.ExtType(5, b"x"),
    msgpack.Timestamp(2**40),
]


def with_another_value(data: bytes, chance: random.Random) -> bytes | None:
    """None unless `data` is MessagePack, or the line that was picked from it is JSON."""
    try:
        if data[:1] >= b"\x80":
            document = _changed(msgpack.unpackb(data), _AWKWARD + _ONLY_IN_MSGPACK, chance)
            return bytes(msgpack.packb(document, unicode_errors="surrogatepass"))
        lines = data.split(b"\n")
        at = chance.randrange(len(lines))
        lines[at] = json.dumps(_changed(json.loads(lines[at]), _AWKWARD, chance)).encode()
        return b"\n".join(lines)
    except (ValueError, TypeError, OverflowError, RecursionError, msgpack.UnpackException):
        return None


def _changed(document: object, awkward: list[Any], chance: random.Random) -> object:
    root = [document]
    places = list(_places(root))
    (holder, key), (other_holder, other_key) = chance.choices(places, k=2)
    luck = chance.random()
    if luck < 0.15 and holder is not root:
        del holder[key]
    else:
        holder[key] = other_holder[other_key] if luck < 0.3 else chance.choice(awkward)
    return root[0]


def _places(holder: Any) -> Iterator[tuple[Any, Any]]:
    if isinstance(holder, dict | list):
        for key in holder if isinstance(holder, dict) else range(len(holder)):
            yield holder, key
            yield from _places(holder[key])
