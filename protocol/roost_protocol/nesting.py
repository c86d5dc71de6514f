"""Checks of depth and breadth that build nothing, so that a hostile document costs no memory."""

import contextlib

import msgpack

_SQUARE = bytes.maketrans(b"{}", b"[]")
_NOT_PUNCTUATION = bytes(byte for byte in range(256) if byte not in b'[]{},"')
_BLOCK_SIZE = 16 * 1024  # Splitting and joining take about a hundred bytes for each piece.

MSGPACK_STACK_DEPTH = 1024
_ARRAY_OF_ONE = b"\x91"
_ARRAY_HEADS = frozenset([*range(0x90, 0xA0), 0xDC, 0xDD])
_MAP_HEADS = frozenset([*range(0x80, 0x90), 0xDE, 0xDF])


def _punctuation(data: bytes) -> bytes:
    """The commas and brackets of JSON that lie outside its strings, with all brackets square."""
    unescaped = data.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = unescaped.translate(_SQUARE, _NOT_PUNCTUATION).replace(b'""', b"")
    outside, in_string = [], False
    for start in range(0, len(marks), _BLOCK_SIZE):
        pieces = marks[start : start + _BLOCK_SIZE].split(b'"')
        outside.append(b"".join(pieces[in_string::2]))
        in_string ^= len(pieces) % 2 == 0
    return b"".join(outside)


def json_exceeds(data: bytes, limit: int) -> bool:
    if data.count(b"[") + data.count(b"{") <= limit:
        return False
    brackets = _punctuation(data).translate(None, b",")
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


def json_outnumbers(data: bytes, limit: int) -> bool:
    """Whether all arrays and maps together have more members. An empty one counts as having one."""
    if len(data) <= limit or sum(map(data.count, b",[{")) <= limit:
        return False
    punctuation = _punctuation(data)
    return len(punctuation) - punctuation.count(b"]") > limit


def msgpack_outnumbers(data: bytes, limit: int) -> bool:
    if 2 * len(data) <= limit:
        return False
    reader = msgpack.Unpacker(max_buffer_size=len(data))
    reader.feed(data)
    unread, members = 1, 0
    with contextlib.suppress(ValueError, IndexError, msgpack.UnpackException):  # Malformed.
        while unread and members <= limit:
            unread -= 1
            if (head := data[reader.tell()]) in _ARRAY_HEADS:
                unread += (length := reader.read_array_header())
            elif head in _MAP_HEADS:
                unread += 2 * (length := reader.read_map_header())
            else:
                reader.skip()
                continue
            members += length or 1
    return members > limit
