"""Cuts a client's byte stream into WebSocket messages.

Nearly every frame is a whole, masked text or binary message, and unmasking those here takes a
fifth of the time that the `websockets` parser does. Every other frame (control, fragmented,
invalid) goes to that parser, which knows the rules.
"""

from websockets.frames import Frame, Opcode, apply_mask  # type: ignore[attr-defined]
from websockets.protocol import Protocol, Side

_WHOLE_TEXT, _WHOLE_BINARY = 0x81, 0x82
_CONTROL_BIT, _MASK_BIT = 0x08, 0x80
_MAX_CONTROL_FRAME = 125
_PREFIX_BYTES = 2048


def _sized_headers(length: int) -> tuple[int, tuple[bytes, ...]]:
    coded = bytes([_MASK_BIT | length]) if length < 126 else b"\xfe" + length.to_bytes(2)
    headers = tuple(bytes([head]) + coded for head in (_WHOLE_TEXT, _WHOLE_BINARY))
    return len(headers[0]) + 4 + length, headers


_HEADERS_BY_SIZE = dict(map(_sized_headers, range(512)))
"""By size of read, the possible headers if it holds exactly one short message, as most reads do."""


class MessageSplitter:
    __slots__ = ("_fragments", "_missing", "_partial", "_protocol", "needs_attention", "oversized")

    def __init__(self) -> None:
        self.needs_attention = False
        """Set when `oversized` is set, or when `protocol` may have closed or has data to send."""
        self.oversized: bytes | None = None
        """The start of a message that is too large, as far as it has arrived."""
        self._partial: bytearray | None = None
        self._missing = 0
        self._fragments: bytearray | None = None
        self._protocol: Protocol | None = None

    @property
    def protocol(self) -> Protocol:
        """Created on first use, since it would be most of an idle socket's memory."""
        if self._protocol is None:
            self._protocol = Protocol(Side.SERVER, max_size=None)
        return self._protocol

    def feed(self, data: bytes, limit: int) -> list[bytes]:
        """The messages that `data` completes. Feed no more once oversized or closed."""
        if self._partial is None:
            headers = _HEADERS_BY_SIZE.get(len(data), ())
            if data.startswith(headers) and self._fragments is None and len(data) <= limit:
                mask_at = len(headers[0])
                return [apply_mask(data[mask_at + 4 :], data[mask_at : mask_at + 4])]
        else:
            self._partial += data
            self._missing -= len(data)
            if self._missing > 0:
                return []
            data, self._partial = bytes(self._partial), None

        messages: list[bytes] = []
        start, end = 0, len(data)
        while start + 1 < end:
            head, second = data[start], data[start + 1]
            length, mask_at = second & 0x7F, start + 2
            if length == 126 and start + 3 < end:
                length, mask_at = data[start + 2] * 256 + data[start + 3], start + 4
            elif length == 127 and start + 9 < end:
                length, mask_at = int.from_bytes(data[start + 2 : start + 10]), start + 10
            elif length > 125:
                break
            body_at = mask_at + 4 if second >= _MASK_BIT else mask_at
            stop = body_at + length

            whole = _WHOLE_TEXT <= head <= _WHOLE_BINARY and second >= _MASK_BIT
            usual = whole and self._fragments is None and length <= limit
            if not usual and length > self._room_for(head, limit):
                mask, prefix = data[mask_at:body_at], data[body_at : body_at + _PREFIX_BYTES]
                unmasked = apply_mask(prefix, mask) if len(mask) == 4 else b""
                self.oversized = bytes((self._fragments or unmasked)[:_PREFIX_BYTES])
                self.needs_attention = True
                return messages
            if stop > end:
                self._partial, self._missing = bytearray(data[start:]), stop - end
                return messages
            if usual:
                messages.append(apply_mask(data[body_at:stop], data[mask_at:body_at]))
            elif not self._take_unusual(data[start:stop], messages):
                return messages
            start = stop
        if start < end:
            self._partial, self._missing = bytearray(data[start:]), 1
        return messages

    def discard(self) -> None:
        """Free the buffers now. A reference cycle would keep them until the next collection."""
        self._partial = self._fragments = None
        if self._protocol:
            vars(self._protocol).clear()  # Its parser holds the last frame, and refers back to it.
            self._protocol = None

    def _room_for(self, head: int, limit: int) -> int:
        if head & _CONTROL_BIT:
            return max(limit, _MAX_CONTROL_FRAME)
        return limit - len(self._fragments or b"")

    def _take_unusual(self, frame: bytes, messages: list[bytes]) -> bool:
        """False if the frame closed the connection or broke the rules."""
        self.needs_attention = True
        protocol = self.protocol
        protocol.receive_data(frame)
        for event in protocol.events_received():
            if isinstance(event, Frame) and event.opcode <= Opcode.BINARY:
                self._fragments = self._fragments or bytearray()
                self._fragments += event.data
                if event.fin:
                    messages.append(bytes(self._fragments))
                    self._fragments = None
        return not protocol.eof_sent
