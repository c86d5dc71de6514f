"""The binary header, and the map that follows it."""

import struct
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from roost_protocol.documents import JSON, MSGPACK, Encoding, InvalidDocument
from roost_protocol.nip.errors import Fault, NipError

IDENT, TRUST, REVOKE, ERROR = 0x20, 0x21, 0x22, 0xFE
PAYLOAD_CAP = 0xFFFF

_TIER, _FINAL, _ENCRYPTED, _EXTENDED = 0x03, 0x04, 0x08, 0x80
_ENCODINGS = (JSON, MSGPACK)


class Header(NamedTuple):
    frame_type: int
    tier: int
    length: int
    final: bool = True
    encrypted: bool = False
    extended: bool = False

    @property
    def size(self) -> int:
        return 8 if self.extended else 4

    def encode(self) -> bytes:
        if self.length > PAYLOAD_CAP and not self.extended:
            raise _too_large(PAYLOAD_CAP)
        flags = self.final * _FINAL | self.encrypted * _ENCRYPTED | self.extended * _EXTENDED
        layout = ">BBIxx" if self.extended else ">BBH"
        return struct.pack(layout, self.frame_type, flags | self.tier, self.length)

    @classmethod
    def decode(cls, data: bytes) -> Self:
        extended = len(data) > 1 and bool(data[1] & _EXTENDED)
        if len(data) < (8 if extended else 4):
            raise NipError(Fault.MALFORMED, "The frame is shorter than its header")
        if data[1] & _TIER == _TIER:
            raise NipError(Fault.FLAGS_INVALID, "Tier 3 is reserved")
        layout = ">BBIxx" if extended else ">BBH"
        # Some SDKs put an extended header's two zero bytes before the length. The frame's actual
        # size shows which layout was used.
        if extended and data[2:8] == struct.pack(">xxI", len(data) - 8):
            layout = ">BBxxI"
        frame_type, flags, length = struct.unpack_from(layout, data)
        final, encrypted = bool(flags & _FINAL), bool(flags & _ENCRYPTED)
        return cls(frame_type, flags & _TIER, length, final, encrypted, extended)


class Unpacked(NamedTuple):
    frame_type: int
    fields: dict[str, Any]
    encoding: Encoding


def has_header(data: bytes) -> bool:
    """Whether `data` starts with a binary header.

    An Ident's type byte is an ASCII space, which JSON text may also start with.
    """
    if data.lstrip().startswith(b"{") or data.startswith(b"\xfe\xff"):
        return False
    is_another_type = (
        len(data) > 4 and data[0] < 0x7B and int.from_bytes(data[2:4]) == len(data) - 4
    )
    return is_another_type or data[:1] in (b"\x20", b"\x21", b"\x22", b"\xfe")


def pack(frame_type: int, fields: Mapping[str, Any], encoding: Encoding = JSON) -> bytes:
    payload = encoding.encode(fields)
    return Header(frame_type, _ENCODINGS.index(encoding), len(payload)).encode() + payload


def unpack(data: bytes, cap: int = PAYLOAD_CAP) -> Unpacked:
    header = Header.decode(data)
    if header.frame_type not in (IDENT, TRUST, REVOKE, ERROR):
        raise NipError(Fault.UNKNOWN_TYPE, f"0x{header.frame_type:02X} is not an identity frame")
    if header.length > cap:
        raise _too_large(cap)
    if header.tier >= len(_ENCODINGS) or header.encrypted:
        raise NipError(Fault.ENCODING_UNSUPPORTED, "Only plain JSON and MessagePack are read")
    if not header.final:
        raise NipError(Fault.FLAGS_INVALID, "An identity frame must have FINAL set")
    if header.length != (actual := len(data) - header.size):
        raise NipError(Fault.MALFORMED, f"The header says {header.length} bytes; {actual} follow")
    encoding = _ENCODINGS[header.tier]
    return Unpacked(header.frame_type, read_map(data[header.size :], encoding), encoding)


def read_map(payload: bytes, encoding: Encoding) -> dict[str, Any]:
    try:
        return encoding.decode(payload, dict[str, Any])
    except InvalidDocument as error:
        raise NipError(Fault.MALFORMED, str(error)) from None


def _too_large(cap: int) -> NipError:
    return NipError(Fault.PAYLOAD_TOO_LARGE, f"The payload is larger than {cap} bytes")
