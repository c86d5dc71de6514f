"""The frames of an agent's socket, in both directions and both encodings."""

import contextlib
from collections.abc import Iterator
from typing import Any, get_args

import msgspec
from msgspec import inspect

from fuzz.parsers.target import Target
from roost_protocol.codec import (
    BadFrame,
    FrameDecoder,
    agent_frame_decoder,
    detect_encoding,
    hub_frame_decoder,
)
from roost_protocol.documents import JSON, MSGPACK, Encoding
from roost_protocol.frames import AgentFrame, Chunk, HubFrame, Proof, Register, parse_version
from roost_protocol.text import join_surrogates


def _example(kind: inspect.Type) -> object:
    """A value with every field filled in, so that a new frame needs no sample of its own."""
    match kind:
        case inspect.StructType():
            tag = {kind.tag_field: kind.tag} if kind.tag_field else {}
            return tag | {each.encode_name: _example(each.type) for each in kind.fields}
        case inspect.UnionType():
            return _example(kind.types[0])
        case inspect.LiteralType():
            return kind.values[0]
        case inspect.VarTupleType():
            return [_example(kind.item_type)]
        case inspect.DictType():
            return {"key": _example(kind.value_type)}
        case inspect.BoolType():
            return True
        case inspect.IntType() | inspect.FloatType():
            return 3
    return "text"


def _target(frames: Any, decoder: FrameDecoder[Any]) -> Target:
    encoding: Encoding = decoder.encoding

    def samples() -> Iterator[bytes]:
        for shape in get_args(frames):
            yield encoding.encode(msgspec.convert(_example(inspect.type_info(shape)), shape))

    def check(data: bytes) -> None:
        detect_encoding(data)
        with contextlib.suppress(BadFrame):
            frame = decoder.decode(data)
            if isinstance(frame, Register | Proof):
                parse_version(frame.bridge_version)
            if isinstance(frame, Chunk):
                frame = msgspec.structs.replace(frame, delta=join_surrogates("", frame.delta)[0])
            # What an agent sends is passed on to callers as JSON.
            (JSON if frames is AgentFrame else encoding).encode(frame)

    return Target(check, samples, ("\\ud83d", "\\ude00", "\ufeff", "1e999", "request_id"))


TARGETS = {
    "agent-json": _target(AgentFrame, agent_frame_decoder(JSON)),
    "agent-msgpack": _target(AgentFrame, agent_frame_decoder(MSGPACK)),
    "hub-json": _target(HubFrame, hub_frame_decoder(JSON)),
    "hub-msgpack": _target(HubFrame, hub_frame_decoder(MSGPACK)),
}
