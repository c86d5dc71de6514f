"""Limits on a document's depth and member count.

They are checked without parsing it into objects, so a hostile document cannot use up memory.
"""

import contextlib

import msgpack

_SQUARE = bytes.maketrans(b"{}", b"[]")
_NOT_PUNCTUATION = bytes(byte for byte in range(256) if byte not in b'[]{},"')
# Work in blocks, because splitting and joining cost about 100 bytes for each piece.
_BLOCK_SIZE = 16 * 1024

MSGPACK_STACK_DEPTH = 1024
_ARRAY_OF_ONE = b"\x91"
_ARRAY_HEADS = frozenset([*range(0x90, 0xA0), 0xDC, 0xDD])
_MAP_HEADS = frozenset([*range(0x80, 0x90), 0xDE, 0xDF])


def _punctuation(data: bytes) -> bytes:
    """Return the commas and brackets outside JSON strings, with braces turned into brackets."""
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
        brackets = brackets.replace(b"[]", b"")  # Each pass removes the innermost level.
    return b"[]" in brackets


def msgpack_exceeds(data: bytes, limit: int) -> bool:
    # `Unpacker.skip` has a stack of fixed depth. Filling all but `limit` levels of it with padding
    # makes it enforce our limit.
    skipper = msgpack.Unpacker(max_buffer_size=len(data) + MSGPACK_STACK_DEPTH)
    skipper.feed(_ARRAY_OF_ONE * (MSGPACK_STACK_DEPTH - limit))
    skipper.feed(data)
    try:
        skipper.skip()
    except msgpack.StackError:
        return True
    except (ValueError, msgpack.UnpackException):
        pass  # The input is malformed, which the decoder will report.
    return False


def json_too_wide(data: bytes, limit: int) -> bool:
    """Whether all arrays and maps together have over `limit` members. An empty one counts as 1."""
    if len(data) <= limit or sum(map(data.count, b",[{")) <= limit:
        return False
    punctuation = _punctuation(data)
    return len(punctuation) - punctuation.count(b"]") > limit


def msgpack_too_wide(data: bytes, limit: int) -> bool:
    if 2 * len(data) <= limit:
        return False
    reader = msgpack.Unpacker(max_buffer_size=len(data))
    reader.feed(data)
    unread, members = 1, 0
    # If the input is malformed, the decoder will report that.
    with contextlib.suppress(ValueError, IndexError, msgpack.UnpackException):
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
