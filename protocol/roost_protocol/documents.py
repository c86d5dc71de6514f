"""Decoding untrusted JSON and MessagePack into typed values.

msgspec decodes most input. It rejects some input that other languages produce, such as a lone
surrogate or a byte-order mark, which goes through a slower, lenient path instead.
"""

import json
from dataclasses import dataclass
from typing import Any, NoReturn, TypeVar

import msgpack
import msgspec

from roost_protocol.frames import Chunk
from roost_protocol.nesting import (
    json_exceeds,
    json_too_wide,
    msgpack_exceeds,
    msgpack_too_wide,
)
from roost_protocol.text import decode_saved_text, well_formed

T = TypeVar("T")

DEFAULT_MAX_NESTING = 64
# An empty array takes one byte in MessagePack but seventy in memory, so a limit on the size of the
# input does not bound the memory used.
MAX_MEMBERS = 250_000
_BOM_FIRST_BYTES = (b"\xef", b"\xff", b"\xfe", b"\x00")


class InvalidDocument(ValueError):
    """The input does not have the expected shape. The message names the cause and any field."""


class MalformedDocument(InvalidDocument):
    """The input could not be parsed at all."""


@dataclass(frozen=True)
class Encoding:
    name: str
    binary: bool

    def encode(self, value: object) -> bytes:
        return msgspec.msgpack.encode(value) if self.binary else msgspec.json.encode(value)

    def decode(self, data: bytes, shape: type[T], max_nesting: int = DEFAULT_MAX_NESTING) -> T:
        """Raises InvalidDocument, whatever is wrong with `data`."""
        if not self.binary and data.startswith(_BOM_FIRST_BYTES):
            data = _as_utf8(data)
        if (msgpack_exceeds if self.binary else json_exceeds)(data, max_nesting):
            raise MalformedDocument(f"{self.name} is nested deeper than {max_nesting} levels")
        if (msgpack_too_wide if self.binary else json_too_wide)(data, MAX_MEMBERS):
            raise InvalidDocument(f"{self.name} may have {MAX_MEMBERS} items and fields in all")
        try:
            return self._decode(data, shape)
        except msgspec.ValidationError as error:
            raise InvalidDocument(str(error)) from None
        except (ValueError, TypeError, RecursionError, msgpack.UnpackException) as error:
            cause = str(error) or "unexpected byte"
            raise MalformedDocument(f"Invalid {self.name}: {cause}") from None

    def _decode(self, data: bytes, shape: type[T]) -> T:
        try:
            if self.binary:
                return msgspec.msgpack.decode(data, type=shape)
            return msgspec.json.decode(data, type=shape)
        except msgspec.ValidationError:
            raise
        except (msgspec.DecodeError, UnicodeDecodeError):
            parsed: Any = self._parse_leniently(data)
            repaired = _repair(parsed)
            if shape is Chunk and isinstance(parsed, dict) and "delta" in parsed:
                # Keep a lone surrogate here, because its partner may be in the next chunk.
                repaired["delta"] = parsed["delta"]
            return msgspec.convert(repaired, shape)

    def _parse_leniently(self, data: bytes) -> object:
        if self.binary:
            return msgpack.unpackb(data, unicode_errors="surrogatepass")
        # Not orjson, which rejects lone surrogates.
        return json.loads(data.decode("utf-8", "surrogatepass"), parse_constant=_refuse_constant)


JSON = Encoding("JSON", binary=False)
MSGPACK = Encoding("MessagePack", binary=True)


def _as_utf8(data: bytes) -> bytes:
    try:
        return decode_saved_text(data).encode()
    except UnicodeError as error:
        raise MalformedDocument(f"Invalid JSON: {error}") from None


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not a JSON value")


def _repair(value: Any) -> Any:
    if isinstance(value, str):
        return well_formed(value)
    if isinstance(value, list):
        return [_repair(item) for item in value]
    if isinstance(value, dict):
        return {_repair(key): _repair(item) for key, item in value.items()}
    return value
