"""A reply's text from its log, against the plain way that a client puts it together."""

import asyncio

from hypothesis import given
from hypothesis import strategies as st

from roost_hub.calls.model import HIDDEN_QUESTION, Batch
from roost_hub.calls.reply import RESET_MARK, reply_text
from roost_protocol.events import ChunkEvent
from roost_protocol.reply_text import ReplyText
from roost_protocol.sse import encode_event

KINDS = [None, None, "text", "thinking", "status", "tool_start", "tool_result", "reset"]
chunks = st.builds(
    ChunkEvent, st.sampled_from(["", "a", "\n", "字", RESET_MARK.decode()]), st.sampled_from(KINDS)
)


def text_of(events, page_size=2, *, paragraphs):
    async def read_log():
        for start in range(0, len(events), page_size):
            yield Batch(start + 1, events[start : start + page_size])

    async def join():
        has_reset = RESET_MARK in b"".join(events)
        return "".join(
            [t async for t in reply_text(read_log, has_reset=has_reset, paragraphs=paragraphs)]
        )

    return asyncio.run(join())


@given(st.lists(chunks | st.none(), max_size=20), st.integers(1, 5))
def test_any_paging_gives_the_text_that_a_client_gets(logged, page_size):
    expected = ReplyText()
    for chunk in filter(None, logged):
        expected.add(chunk)
    events = [encode_event(chunk) if chunk else HIDDEN_QUESTION for chunk in logged]
    assert text_of(events, page_size, paragraphs=False) == str(expected)
    assert (RESET_MARK in b"".join(events)) == any(chunk and chunk.is_reset for chunk in logged)
    with_breaks = text_of(events, page_size, paragraphs=True)
    assert with_breaks.replace("\n", "") == str(expected).replace("\n", "")


def test_a_break_adds_only_the_line_feeds_that_are_missing():
    tool = ChunkEvent("", "tool_start")
    logged = [
        tool,
        ChunkEvent("a\n"),
        tool,
        ChunkEvent("b"),
        ChunkEvent("c"),
        tool,
        ChunkEvent("\n\nd"),
    ]
    assert text_of(list(map(encode_event, logged)), paragraphs=True) == "a\n\nbc\n\nd"
