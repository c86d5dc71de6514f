"""Our splitter against the `websockets` parser, which it must be indistinguishable from."""

from hypothesis import given
from hypothesis import strategies as st
from websockets.frames import Frame, Opcode
from websockets.protocol import Protocol, Side

from roost_hub.server.framing import MessageSplitter

LIMIT = 100_000
payloads = st.binary(max_size=130) | st.sampled_from([125, 126, 65535, 65536]).map(bytes)
messages = st.lists(st.lists(payloads, min_size=1, max_size=3), max_size=5)


def wire(opcode, payload, fin=True):
    return Frame(opcode, payload, fin).serialize(mask=True)


def as_frames(fragments, ping):
    for index, fragment in enumerate(fragments):
        yield wire(Opcode.CONT if index else Opcode.BINARY, fragment, index == len(fragments) - 1)
        if ping:
            yield wire(Opcode.PING, b"?")


def split(stream, size, limit=LIMIT):
    splitter, found = MessageSplitter(), []
    for at in range(0, len(stream), size):
        if not (splitter.oversized is not None or splitter.protocol.eof_sent):
            found += splitter.feed(stream[at : at + size], limit)
    return splitter, found


@given(messages, st.booleans(), st.sampled_from([1, 3, 100, 10**6]))
def test_messages_survive_fragments_pings_and_any_cut(messages, ping, size):
    stream = b"".join(frame for fragments in messages for frame in as_frames(fragments, ping))
    splitter, found = split(stream, max(size, len(stream) // 2000), limit=10**6)
    assert found == [b"".join(fragments) for fragments in messages]
    assert len(splitter.protocol.data_to_send()) == ping * sum(map(len, messages))


@given(st.lists(st.tuples(st.integers(0, 255), st.booleans(), st.binary(max_size=4)), max_size=4))
def test_any_header_is_judged_as_the_library_judges_it(frames):
    stream = b"".join(
        bytes([head, 0x80 * masked + len(body)]) + b"mask" * masked + body
        for head, masked, body in frames
    )
    library = Protocol(Side.SERVER)
    library.receive_data(stream)
    whole = [f for f in library.events_received() if f.fin and f.opcode <= Opcode.BINARY]
    splitter, found = split(stream, 5)
    assert len(found) == len(whole)
    assert splitter.protocol.data_to_send() == library.data_to_send()


def test_an_oversized_message_is_known_from_its_header():
    assert split(wire(Opcode.TEXT, bytes(LIMIT)), 999)[1] == [bytes(LIMIT)]
    assert split(wire(Opcode.TEXT, bytes(LIMIT + 1))[:10], 10)[0].oversized == b""
    halves = list(as_frames([bytes(LIMIT // 2), bytes(LIMIT // 2 + 1)], ping=False))
    assert split(halves[0] + halves[1][:4], 999)[0].oversized == bytes(2048)
