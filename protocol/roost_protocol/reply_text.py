"""The text of a reply, put together from its chunks."""

from roost_protocol.events import ChunkEvent

RESTARTED = "(The reply was restarted.)"
"""What an output that cannot take text back says at a `reset`, in a paragraph of its own."""
RESTARTED_PARAGRAPH = f"\n\n{RESTARTED}\n\n"


def paragraph_break(before: str, after: str) -> str:
    """The line feeds that two runs of text lack between them to be separate paragraphs."""
    trailing, leading = len(before) - len(before.rstrip("\n")), len(after) - len(after.lstrip("\n"))
    return "\n" * max(0, 2 - trailing - leading) if before else ""


class ReplyText:
    """Collects text chunks, and drops those that a `reset` withdraws."""

    def __init__(self) -> None:
        self._parts: list[str] = []
        self._settled = 0

    def add(self, chunk: ChunkEvent) -> None:
        if chunk.is_text:
            self._parts.append(chunk.delta)
        elif chunk.is_tool_event:
            self._settled = len(self._parts)
        elif chunk.is_reset:
            del self._parts[self._settled :]

    def __str__(self) -> str:
        return "".join(self._parts)
