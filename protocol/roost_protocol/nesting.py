"""Depth checks that build nothing, so that a hostile document costs no memory."""

import re

import msgpack

# The closing quote is optional so that an unterminated string is one match, not a rescan.
_JSON_STRING = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)
_SQUARE = bytes.maketrans(b"{}", b"[]")
_NOT_BRACKETS = bytes(byte for byte in range(256) if byte not in b"[]{}")

MSGPACK_STACK_DEPTH = 1024
_ARRAY_OF_ONE = b"\x91"


def json_exceeds(data: bytes, limit: int) -> bool:
    if data.count(b"[") + data.count(b"{") <= limit:
        return False
    brackets = _JSON_STRING.sub(b"", data).translate(_SQUARE, _NOT_BRACKETS)
    if b"[" * (limit + 1) in brackets:
        return True
    for _ in range(limit):
        brackets = brackets.replace(b"[]", b"")  # Each pass peels off the innermost level.
    return b"[]" in brackets


def msgpack_exceeds(data: bytes, limit: int) -> bool:
    # The library's skipper has a fixed stack. Using up all but `limit` of it sets our own bound.
    skipper = msgpack.Unpacker(max_buffer_size=len(data) + MSGPACK_STACK_DEPTH)
    skipper.feed(_ARRAY_OF_ONE * (MSGPACK_STACK_DEPTH - limit))
    skipper.feed(data)
    try:
        skipper.skip()
    except msgpack.StackError:
        return True
    except (ValueError, msgpack.UnpackException):
        pass  # Malformed: the decoder proper says how.
    return False
