"""Fuzzes the incremental parsers. The result must not depend on how the input is split."""

import itertools
from collections.abc import Iterable, Iterator

from websockets.frames import Frame, Opcode
from websockets.protocol import Protocol, Side

from fuzz.parsers.target import Target, cut_up
from roost_hub.server.framing import MessageSplitter
from roost_protocol import sse
from roost_protocol.events import ChunkEvent, DoneEvent, ErrorEvent, StartEvent

_LIMIT = 300


def _client_streams() -> Iterator[bytes]:
    for size in (0, 5, 125, 126, _LIMIT, _LIMIT + 1):
        client = Protocol(Side.CLIENT)
        client.send_text(b"a" * size)
        client.send_binary(b"b" * (size // 2), fin=False)
        client.send_ping(b"ping")
        client.send_continuation(b"c" * (size // 2), fin=True)
        client.send_pong(b"")
        client.send_binary(b"d")
        client.send_close(1000, "bye")
        yield b"".join(client.data_to_send())


def _split(pieces: Iterable[bytes]) -> tuple[list[bytes], bytes, bool]:
    """The messages, the replies to control frames, and whether it stopped at the limit."""
    splitter, messages = MessageSplitter(), list[bytes]()
    for piece in pieces:
        messages += splitter.feed(piece, _LIMIT)
        if splitter.oversized is not None or splitter.protocol.eof_sent:
            assert splitter.needs_attention
            break
    return messages, b"".join(splitter.protocol.data_to_send()), splitter.oversized is not None


def _messages_in(oracle: Protocol) -> Iterator[bytes]:
    message = b""
    for frame in oracle.events_received():
        if isinstance(frame, Frame) and frame.opcode <= Opcode.BINARY:
            message += frame.data
            if frame.fin:
                yield message
                message = b""


def _check_splitter(data: bytes) -> None:
    messages, replies, oversized = at_once = _split([data])
    assert _split(cut_up(data)) == at_once

    oracle = Protocol(Side.SERVER, max_size=None)
    oracle.receive_data(data)
    assert messages == list(itertools.takewhile(lambda m: len(m) <= _LIMIT, _messages_in(oracle)))
    due = b"".join(oracle.data_to_send())
    # The oracle refuses a bad frame at its header, and the splitter only when it is whole.
    assert due.startswith(replies) if oversized or oracle.parser_exc else due == replies


def _event_streams() -> Iterator[bytes]:
    events = StartEvent("c"), ChunkEvent("é\u2028😀\n"), ErrorEvent("code", "why"), DoneEvent()
    stream = sse.PING + sse.number_events(1, [sse.encode_event(each) for each in events])
    yield from (
        stream,
        stream.replace(b"\n", b"\r\n"),
        b"\xef\xbb\xbf" + stream.replace(b"\n", b"\r"),
    )


def _read_events(pieces: Iterable[bytes]) -> list[sse.ServerEvent]:
    reader = sse.EventReader()
    return [event for piece in pieces for event in reader.feed(piece)]


def _check_events(data: bytes) -> None:
    events = _read_events([data])
    assert _read_events(cut_up(data)) == events
    for event in events:
        try:
            sse.decode_event(event.data.encode())
        except ValueError:
            continue

    chunk = ChunkEvent(data.decode(errors="replace"))
    (written,) = _read_events(cut_up(sse.encode_event(chunk)))
    assert sse.decode_event(written.data.encode()) == chunk


TARGETS = {
    "websocket": Target(_check_splitter, _client_streams),
    "sse": Target(
        _check_events, _event_streams, ("data:", "id:", "\r\n", "\n\n", "\ufeff", "\x85")
    ),
}
