import json

from hypothesis import given
from hypothesis import strategies as st

from roost_protocol.events import ChunkEvent
from roost_protocol.sse import (
    PING,
    EventReader,
    ServerEvent,
    decode_event,
    encode_ascii_text,
    encode_event,
    number_events,
    split_events,
)

awkward_text = st.text() | st.text("\r\n\x0b\x0c\x1c\x85\u2028\u2029\ufeff:data 😀")


def read(stream, size):
    reader = EventReader()
    return [e for at in range(0, len(stream), size) for e in reader.feed(stream[at : at + size])]


@given(
    deltas=st.lists(awkward_text, min_size=1),
    size=st.integers(1, 50),
    line_end=st.sampled_from([b"\n", b"\r\n", b"\r"]),
)
def test_events_survive_any_cut_and_any_line_end(deltas, size, line_end):
    events = [encode_event(ChunkEvent(delta)) for delta in deltas]
    stream = b"\xef\xbb\xbf" + number_events(1, events) + PING
    received = read(stream.replace(b"\n", line_end), size)
    assert [(int(e.id), json.loads(e.data)["delta"]) for e in received] == list(
        enumerate(deltas, 1)
    )


@given(awkward_text)
def test_an_event_is_one_line_even_to_splitlines(delta):
    assert len(encode_event(ChunkEvent(delta)).decode().splitlines()) == 2


@given(st.text(st.characters(max_codepoint=127)))
def test_the_shortcut_for_ascii_gives_the_same_bytes(delta):
    assert encode_ascii_text(delta) == encode_event(ChunkEvent(delta))


@given(st.lists(awkward_text))
def test_joined_events_come_apart_again(deltas):
    joined = b"".join(encode_event(ChunkEvent(delta)) for delta in deltas)
    assert [decode_event(event).delta for event in split_events(joined)] == deltas


def test_an_unfinished_event_is_not_returned():
    assert read(b"id: 1\ndata: a\ndata:b\n\ndata: c\n\nid: 2\ndata: d\n", 3) == [
        ServerEvent("a\nb", "1"),
        ServerEvent("c"),
    ]
