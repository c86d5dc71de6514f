"""Orders comments as a thread."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from roost_hub.features.board.posts import Comment


def threaded(comments: Sequence[Comment]) -> Iterator[tuple[Comment, int]]:
    """Yield each comment and its depth, after its parent. Iterative, as threads can be deep."""
    present, replies = {each.id for each in comments}, defaultdict[str | None, list[Comment]](list)
    for each in reversed(comments):
        replies[each.parent_id if each.parent_id in present else None].append(each)
    waiting = [(each, 0) for each in replies[None]]
    while waiting:
        comment, depth = waiting.pop()
        yield comment, depth
        waiting += [(each, depth + 1) for each in replies[comment.id]]
