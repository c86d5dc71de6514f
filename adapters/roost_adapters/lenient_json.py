"""Untyped JSON that other programs wrote, or that repeats values from them.

orjson handles the usual case. The standard library handles what orjson would reject or alter:
lone surrogates (JavaScript can cut a string inside a character), NaN, and integers beyond 64 bits.
"""

import contextlib
import json
import re
from typing import Any

import orjson

_LONG_NUMBER = re.compile("[0-9]{19}")  # orjson would round a larger integer to a float.


def loads(text: str) -> Any:
    """Raises ValueError for invalid JSON, and RecursionError if it is nested too deeply."""
    if not _LONG_NUMBER.search(text):
        with contextlib.suppress(orjson.JSONDecodeError):
            return orjson.loads(text)
    return json.loads(text)


def dumps(value: object) -> bytes:
    try:
        return orjson.dumps(value)
    except orjson.JSONEncodeError:
        return json.dumps(value, separators=(",", ":")).encode()
