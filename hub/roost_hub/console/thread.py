"""Comments in the order of a conversation."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from roost_hub.features.board.posts import Comment


def threaded(comments: Sequence[Comment]) -> Iterator[tuple[Comment, int]]:
    """Each with its depth, after its parent. Not recursive: a chain can be of any length."""
    present, replies = {each.id for each in comments}, defaultdict[str | None, list[Comment]](list)
    for each in reversed(comments):
        replies[each.parent_id if each.parent_id in present else None].append(each)
    waiting = [(each, 0) for each in replies[None]]
    while waiting:
        comment, depth = waiting.pop()
        yield comment, depth
        waiting += [(each, depth + 1) for each in replies[comment.id]]
