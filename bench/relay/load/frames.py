"""WebSocket framing: whole, unfragmented frames of less than 64 KiB."""

import random
import struct

from websockets.speedups import apply_mask

TEXT, CLOSE, PING, PONG = 0x1, 0x8, 0x9, 0xA
_FINAL = _MASKED = 0x80
_LONG_LENGTH = 126


def encode_frame(payload: bytes, opcode: int = TEXT) -> bytes:
    """Encode a client frame, with a new mask."""
    if len(payload) < _LONG_LENGTH:
        header = struct.pack("!BB", _FINAL | opcode, _MASKED | len(payload))
    else:
        header = struct.pack("!BBH", _FINAL | opcode, _MASKED | _LONG_LENGTH, len(payload))
    mask = random.randbytes(4)
    return header + mask + apply_mask(payload, mask)


class FrameReader:
    """Reads masked frames too, because the floor passes them on as they are."""

    def __init__(self) -> None:
        self._partial = b""

    def feed(self, data: bytes) -> list[tuple[int, bytes]]:
        """The opcode and payload of each frame that `data` completes."""
        data = self._partial + data
        frames = []
        position, available = 0, len(data)
        while position + 2 <= available:
            masked, length = divmod(data[position + 1], _MASKED)
            start = position + 2
            if length == _LONG_LENGTH:
                length = int.from_bytes(data[start : start + 2])
                start += 2
            elif length > _LONG_LENGTH:
                raise ValueError("the server sent a frame of 64 KiB or more")
            start += 4 * masked
            if start + length > available:
                break
            payload = data[start : start + length]
            if masked:
                payload = apply_mask(payload, data[start - 4 : start])
            frames.append((data[position] & 0x0F, payload))
            position = start + length
        self._partial = data[position:]
        return frames
