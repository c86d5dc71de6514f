import contextlib
import json

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from roost_protocol.codec import BadFrame, agent_frame_decoder, detect_encoding
from roost_protocol.documents import JSON, MSGPACK
from roost_protocol.frames import Chunk, Register, parse_version
from roost_protocol.nesting import (
    json_exceeds,
    json_too_wide,
    msgpack_exceeds,
    msgpack_too_wide,
)
from roost_protocol.text import join_surrogates

WRITERS = {JSON: lambda value: json.dumps(value).encode(), MSGPACK: msgpack.packb}
both_encodings = pytest.mark.parametrize("encoding", WRITERS, ids=lambda each: each.name)

scalars = st.none() | st.booleans() | st.integers(-(2**63), 2**63) | st.text('[]{},"\\a')
values = st.recursive(
    scalars,
    lambda inner: (
        st.lists(inner, min_size=1, max_size=3)
        | st.dictionaries(st.text('[{"'), inner, min_size=1, max_size=3)
    ),
)


def depth(value):
    if isinstance(value, list | dict):
        return 1 + max(map(depth, value.values() if isinstance(value, dict) else value))
    return 0


def members(value):
    if isinstance(value, list | dict):
        return len(value) + sum(map(members, value.values() if isinstance(value, dict) else value))
    return 0


def decode(encoding, frame):
    return agent_frame_decoder(encoding).decode(WRITERS[encoding](frame))


@both_encodings
@given(delta=st.text(), extra=st.dictionaries(st.just("extra"), values))
def test_a_chunk_is_the_same_with_or_without_unknown_fields(encoding, delta, extra):
    chunk = decode(encoding, {"delta": delta, "type": "chunk", "request_id": "r", **extra})
    assert isinstance(chunk, Chunk)
    assert (chunk.request_id, chunk.delta, chunk.seq) == ("r", delta, None)


@both_encodings
@given(data=st.data())
def test_a_damaged_frame_raises_nothing_but_bad_frame(encoding, data):
    payload = bytearray(
        WRITERS[encoding]({"type": "chunk", "request_id": "r", "delta": "é", "x": [1]})
    )
    at = data.draw(st.integers(0, len(payload)))
    payload[at : at + data.draw(st.integers(0, 40))] = data.draw(st.binary(max_size=8))
    with contextlib.suppress(BadFrame):
        frame = agent_frame_decoder(encoding).decode(bytes(payload))
        assert frame is None or isinstance(frame, Chunk)


@given(value=values, limit=st.integers(1, 5))
def test_depth_checks_agree_with_the_parsed_value(value, limit):
    assert json_exceeds(json.dumps(value).encode(), limit) == (depth(value) > limit)
    assert msgpack_exceeds(msgpack.packb(value), limit) == (depth(value) > limit)


@given(value=values, limit=st.integers(1, 9))
def test_breadth_checks_agree_with_the_parsed_value(value, limit):
    assert json_too_wide(json.dumps(value).encode(), limit) == (members(value) > limit)
    assert msgpack_too_wide(msgpack.packb(value), limit) == (members(value) > limit)


def test_punctuation_within_long_strings_is_not_counted():
    data = json.dumps(["[," * 10_001] * 7).encode()
    assert not json_exceeds(data, 1)
    assert [json_too_wide(data, limit) for limit in (6, 7)] == [True, False]


@both_encodings
def test_nesting_is_allowed_up_to_64_levels(encoding):
    frame = {"type": "chunk", "request_id": "r", "delta": "", "x": 0}
    for _ in range(63):
        frame["x"] = [frame["x"]]
    assert decode(encoding, frame).request_id == "r"
    with pytest.raises(BadFrame, match="nested deeper than 64"):
        decode(encoding, {**frame, "x": [frame["x"]]})


@both_encodings
@pytest.mark.parametrize("request_id", ["short", "long" * 20, 'é"/'])
def test_a_cut_frame_still_names_its_call(encoding, request_id):
    payload = WRITERS[encoding]({"type": "chunk", "request_id": request_id, "delta": "text"})
    with pytest.raises(BadFrame, match=f"Invalid {encoding.name}") as raised:
        agent_frame_decoder(encoding).decode(payload[:-3])
    assert raised.value.request_id == request_id


@both_encodings
def test_an_error_names_the_field(encoding):
    with pytest.raises(BadFrame, match=r"Expected `str`, got `int` - at `\$.delta`"):
        decode(encoding, {"type": "chunk", "request_id": "r", "delta": 1})
    with pytest.raises(BadFrame, match="missing required field `type`"):
        decode(encoding, {"request_id": "r", "delta": "d"})


@both_encodings
def test_an_unknown_type_is_not_an_error(encoding):
    assert decode(encoding, {"type": "from_the_future"}) is None


@both_encodings
def test_the_first_frame_shows_its_encoding(encoding):
    for size in (1, 20):
        assert detect_encoding(WRITERS[encoding]({str(n): n for n in range(size)})) is encoding


@given(text=st.text("a😀é𝄞"), cuts=st.lists(st.integers(0, 30)))
def test_text_cut_between_utf16_units_is_rejoined(text, cuts):
    units = text.encode("utf-16-le")
    edges = [0, *sorted(2 * cut for cut in cuts), None]
    held, received = "", ""
    for start, end in zip(edges, edges[1:], strict=False):  # noqa: RUF007
        piece = units[start:end].decode("utf-16-le", "surrogatepass")
        chunk = decode(JSON, {"type": "chunk", "request_id": "r", "delta": piece})
        delta, held = join_surrogates(held, chunk.delta)
        received += delta.encode().decode()
    assert received == text


def test_half_a_character_elsewhere_is_replaced():
    assert decode(JSON, {"type": "error", "code": "x", "message": "a\ud83d"}).message == "a\ufffd"


@pytest.mark.parametrize(
    ("given", "version"), [("1", 1), (2, 2), ("3.0", 3), ("4", None), ("", None)]
)
def test_versions(given, version):
    assert parse_version(given) == version


def test_a_register_frame_does_not_print_its_token():
    assert "secret" not in repr(Register(agent_id="id", token="secret", bridge_version="3"))


@pytest.mark.parametrize("value", [msgpack.ExtType(5, b"x"), [{None: 1}]], ids=["ext", "key"])
@pytest.mark.parametrize(("kind", "field"), [("a2a_response", "result"), ("rtc_signal", "signal")])
def test_what_cannot_be_passed_on_as_json_is_a_bad_frame(kind, field, value):
    with pytest.raises(BadFrame, match=field) as caught:
        decode(MSGPACK, {"type": kind, "request_id": "r", field: value})
    assert caught.value.request_id == "r"


def test_half_a_character_is_replaced_in_what_only_looks_like_a_chunk():
    lookalike, mended = ({"type": "chunk", "delta": half} for half in "\ud83d\ufffd")
    assert JSON.decode(json.dumps(lookalike).encode(), dict[str, str]) == mended
    assert (
        decode(JSON, {"type": "a2a_response", "request_id": "r", "result": lookalike}).result
        == mended
    )
