"""Server-sent events: the writer that the hub uses, and a reader for clients."""

import codecs
import re
from collections.abc import Sequence
from dataclasses import dataclass

import msgspec

from roost_protocol.events import CallEvent

PING = b": ping\n\n"

_to_json = msgspec.json.Encoder().encode
_from_json: msgspec.json.Decoder[CallEvent] = msgspec.json.Decoder(CallEvent)
_LINE_END = re.compile(r"\r\n|\r|\n")

# These are legal inside a JSON string, but readers that use Python's splitlines() treat them as
# line endings, so they are escaped.
_LINE_END_LOOKALIKES = [(c.encode(), b"\\u%04x" % ord(c)) for c in "\x85\u2028\u2029"]


def encode_event(event: object) -> bytes:
    """One event with no `id:` line. Its only line feeds are the two that end it."""
    data = _to_json(event)
    if not data.isascii():
        for lookalike, escape in _LINE_END_LOOKALIKES:
            data = data.replace(lookalike, escape)
    return b"data: %b\n\n" % data


def encode_ascii_text(delta: str) -> bytes:
    """A faster equivalent of `encode_event` for a text chunk that is all ASCII."""
    return b'data: {"type":"chunk","delta":%b}\n\n' % _to_json(delta)


def decode_event(encoded: bytes) -> CallEvent:
    """The inverse of `encode_event`. Takes an event's bare data too."""
    return _from_json.decode(encoded.removeprefix(b"data: "))


def split_events(joined: bytes) -> list[bytes]:
    """Take apart encoded events that were joined end to end."""
    return [event + b"\n\n" for event in joined.split(b"\n\n")[:-1]]


def number_events(first: int, events: Sequence[bytes]) -> bytes:
    """Join encoded events, giving each an `id:` line."""
    if len(events) == 1:
        return b"id: %d\n%b" % (first, events[0])
    return b"".join([b"id: %d\n%b" % numbered for numbered in enumerate(events, first)])


@dataclass(frozen=True, slots=True)
class ServerEvent:
    data: str
    id: str | None = None
    """This event's own `id:` line. Unlike in a browser, it is not inherited from the last."""


class EventReader:
    """Parses a stream that may be split at any byte. An incomplete event is never returned."""

    def __init__(self) -> None:
        self._decoder = codecs.getincrementaldecoder("utf-8-sig")("replace")
        self._partial_line: list[str] = []
        self._after_cr = False
        self._data: list[str] = []
        self._id: str | None = None

    def feed(self, data: bytes) -> list[ServerEvent]:
        text = self._decoder.decode(data)
        if not text:
            return []
        skip_lf, self._after_cr = self._after_cr, text.endswith("\r")
        *lines, rest = _LINE_END.split(text.removeprefix("\n") if skip_lf else text)
        if lines:
            lines[0] = "".join([*self._partial_line, lines[0]])
            self._partial_line.clear()
        self._partial_line.append(rest)
        return [event for line in lines if (event := self._take_line(line))]

    def _take_line(self, line: str) -> ServerEvent | None:
        if not line:
            event = ServerEvent("\n".join(self._data), self._id) if self._data else None
            self._data, self._id = [], None
            return event
        field, _, value = line.partition(":")
        if field == "data":
            self._data.append(value.removeprefix(" "))
        elif field == "id":
            self._id = value.removeprefix(" ")
        return None
