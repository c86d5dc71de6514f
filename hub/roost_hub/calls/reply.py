"""A reply's text, made from its log a page at a time, so that it is never all in memory."""

from collections.abc import AsyncIterator, Callable

from roost_hub.calls.model import Batch, decode_logged
from roost_protocol.events import ChunkEvent
from roost_protocol.reply_text import paragraph_break

RESET_MARK = b'","kind":"reset"'
"""Is in an encoded event only if it is a reset, since quotes inside a delta are escaped."""

ReadLog = Callable[[], AsyncIterator[Batch]]


async def reply_text(read_log: ReadLog, *, has_reset: bool, paragraphs: bool) -> AsyncIterator[str]:
    """With `paragraphs`, runs of text that have a tool event between them are set apart."""
    withdrawn = await _withdrawn_ranges(read_log) if has_reset else []
    tail, is_after_tool = "", False
    async for batch in read_log():
        parts = []
        for number, chunk in _chunks_of(batch):
            while withdrawn and withdrawn[-1].stop <= number:
                withdrawn.pop()
            if chunk.is_tool_event:
                is_after_tool = paragraphs
            elif chunk.is_text and chunk.delta and not (withdrawn and number in withdrawn[-1]):
                gap = paragraph_break(tail, chunk.delta) if is_after_tool else ""
                parts.append(gap + chunk.delta)
                tail, is_after_tool = (tail + parts[-1][-2:])[-2:], False
        if parts:
            yield "".join(parts)


async def _withdrawn_ranges(read_log: ReadLog) -> list[range]:
    """The numbers of the events that resets withdraw, last range first."""
    ranges, start = [], 1
    async for batch in read_log():
        for number, chunk in _chunks_of(batch):
            if chunk.is_reset:
                ranges.append(range(start, number))
            if chunk.is_reset or chunk.is_tool_event:
                start = number + 1
    return ranges[::-1]


def _chunks_of(batch: Batch) -> list[tuple[int, ChunkEvent]]:
    numbered = enumerate(map(decode_logged, batch.events), batch.first)
    return [(number, event) for number, event in numbered if isinstance(event, ChunkEvent)]
