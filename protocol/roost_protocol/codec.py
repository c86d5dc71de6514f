"""Decoding the payload of a WebSocket message into a typed frame."""

import contextlib
import re
from collections.abc import Callable
from typing import Any, Generic, TypeVar, get_args

import msgspec

from roost_protocol.documents import (
    DEFAULT_MAX_NESTING,
    JSON,
    MSGPACK,
    Encoding,
    InvalidDocument,
    MalformedDocument,
)
from roost_protocol.frames import AgentFrame, Chunk, Heartbeat, HubFrame

F = TypeVar("F")

FAST_PATH_ERRORS = (ValueError, RecursionError)

_JSON_REQUEST_ID = re.compile(rb'"request_id"\s*:\s*("(?:[^"\\]|\\.){1,4096}+")')
_MSGPACK_REQUEST_ID = b"\xaarequest_id"


class BadFrame(ValueError):
    """An invalid frame. `request_id` is the call that it names, if that could be read."""

    def __init__(self, cause: InvalidDocument, request_id: str | None, kind: str | None) -> None:
        super().__init__(str(cause))
        self.malformed = isinstance(cause, MalformedDocument)
        self.request_id = request_id
        self.kind = kind


class _Envelope(msgspec.Struct):
    type: str


class _WithRequestId(msgspec.Struct):
    request_id: str


# A frame with exactly the known fields cannot be deeply nested, so it needs no depth check.
class _ExactChunk(Chunk, frozen=True, tag="chunk", forbid_unknown_fields=True):
    pass


class _ExactHeartbeat(Heartbeat, frozen=True, tag="heartbeat", forbid_unknown_fields=True):
    pass


class FrameDecoder(Generic[F]):
    """Decodes one direction of a socket. It keeps no state, so sockets can share one."""

    def __init__(self, encoding: Encoding, frames: Any, usual: Any, max_nesting: int) -> None:
        self.encoding = encoding
        self._shapes = {shape.__struct_config__.tag: shape for shape in get_args(frames)}
        self._max_nesting = max_nesting
        module = msgspec.msgpack if encoding.binary else msgspec.json
        self.decode_fast: Callable[[bytes], F] = module.Decoder(usual).decode
        """What `decode` tries first. Any other frame raises FAST_PATH_ERRORS."""

    def decode(self, payload: bytes) -> F | None:
        """The frame, or None if its type is unknown. Raises BadFrame."""
        try:
            return self.decode_fast(payload)
        except FAST_PATH_ERRORS:
            return self._decode_with_checks(payload)

    def _decode_with_checks(self, payload: bytes) -> F | None:
        kind = None
        try:
            kind = self.encoding.decode(payload, _Envelope, self._max_nesting).type
            shape: type[F] | None = self._shapes.get(kind)
            return self.encoding.decode(payload, shape, self._max_nesting) if shape else None
        except InvalidDocument as error:
            raise BadFrame(error, self.salvage_request_id(payload), kind) from None

    def salvage_request_id(self, payload: bytes) -> str | None:
        """Find the request id in a frame that does not parse, so that its call can be failed."""
        with contextlib.suppress(InvalidDocument):
            return self.encoding.decode(payload, _WithRequestId, self._max_nesting).request_id
        if not self.encoding.binary:
            with contextlib.suppress(InvalidDocument):
                match = _JSON_REQUEST_ID.search(payload)
                return JSON.decode(match[1], str) if match else None
            return None
        value = payload.partition(_MSGPACK_REQUEST_ID)[2][:258]
        if value and 0xA0 <= value[0] <= 0xBF:  # fixstr
            return value[1 : 1 + value[0] - 0xA0].decode(errors="replace")
        if len(value) > 1 and value[0] == 0xD9:  # str 8
            return value[2 : 2 + value[1]].decode(errors="replace")
        return None


def agent_frame_decoder(
    encoding: Encoding, max_nesting: int = DEFAULT_MAX_NESTING
) -> FrameDecoder[AgentFrame]:
    return FrameDecoder(encoding, AgentFrame, _ExactChunk | _ExactHeartbeat, max_nesting)


def hub_frame_decoder(encoding: Encoding) -> FrameDecoder[HubFrame]:
    return FrameDecoder(encoding, HubFrame, HubFrame, DEFAULT_MAX_NESTING)


def detect_encoding(opening: bytes) -> Encoding:
    """Detect a socket's encoding. No JSON text starts with the byte of a MessagePack map."""
    is_map = bool(opening) and (0x80 <= opening[0] <= 0x8F or opening[0] in (0xDE, 0xDF))
    return MSGPACK if is_map else JSON
