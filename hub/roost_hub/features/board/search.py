"""Finding posts by any part of their text, in any writing system.

A *term* is a short run of characters from a post, hashed. Each term has a list of the numbers of
the posts that have contained it. The lists only select candidates, each of which is then read and
tested. So terms may collide, and an edit need not remove a post from any list.
"""

import asyncio
import itertools
import struct
import zlib
from collections.abc import Iterable, Iterator

import msgspec

from roost_hub.features.board.posts import AT_ONCE, Posts, PostText, StoredPost
from roost_hub.features.board.slot import Slot, bad_request

_BUCKETS = 2**18
_LONG_RUN = 5  # In a small alphabet, a rare word can consist entirely of common triples.
_MAX_TERMS = 16_384
_UNINDEXED = _BUCKETS
"""The only term of a post with over `_MAX_TERMS`, since indexing those would block the store."""

_MAX_LISTS_MEASURED = 48
_MAX_LISTS_READ = 6
_ENTRIES_PER_READ = 500  # Testing one post costs about as much as going through this many.
_MAX_CHARACTERS_TESTED = 32 * 2**20
_CHARACTERS_PER_READ = 2000


class Filter(msgspec.Struct, kw_only=True):
    q: str
    project_id: str = ""
    author: str = ""
    tag: str = ""
    type: str = ""

    def admits(self, post: StoredPost) -> bool:
        state, text = post
        return (
            self.project_id in ("", state.project_id)
            and self.type in ("", text.type)
            and _holds(self.author, state.author_name)
            and _holds(self.tag, *text.tags)
            and _holds(self.q, text.title, text.content)
        )

    def terms(self) -> set[int]:
        found = {_term("p", self.project_id)} if self.project_id else set()
        found |= {_term("y", self.type)} if self.type else set()
        for field, wanted in ("", self.q), ("a", self.author), ("t", self.tag):
            for word in wanted.casefold().split():
                runs = itertools.chain(_runs(word, min(3, len(word))), _long_runs(word))
                found.update(_term(field, run) for run in runs)
        return found


def terms_of(text: PostText, project_id: str, author_name: str) -> set[int]:
    found = {_term("p", project_id), _term("y", text.type)}
    fields = {"": f"{text.title} {text.content}", "a": author_name, "t": " ".join(text.tags)}
    for field, whole in fields.items():
        runs = set[str]()
        for word in set(whole.casefold().split()):
            runs.update(word, _runs(word, 2), _runs(word, 3), _long_runs(word))
            if len(runs) > _MAX_TERMS:
                return {_UNINDEXED}
        found.update(_term(field, run) for run in runs)
    return found


def _runs(word: str, length: int) -> Iterator[str]:
    return (word[start : start + length] for start in range(len(word) - length + 1))


def _long_runs(word: str) -> Iterator[str]:
    return (run for run in _runs(word, _LONG_RUN) if max(run) < "\u2000")


def _term(field: str, run: str) -> int:
    return zlib.crc32(f"{field} {run}".encode()) % _BUCKETS


def _holds(wanted: str, *texts: str) -> bool:
    return not wanted or any(wanted.casefold() in text.casefold() for text in texts)


class Search:
    def __init__(self, slot: Slot, posts: Posts) -> None:
        self._slot = slot
        self._posts = posts

    async def page(self, wanted: Filter, offset: int, limit: int) -> list[StoredPost]:
        """Newest first."""
        numbers, found = iter(await self._candidates(wanted.terms())), list[StoredPost]()
        allowance, to_skip = _MAX_CHARACTERS_TESTED, offset
        size = min(offset + limit, AT_ONCE)
        while len(found) < limit and (batch := list(itertools.islice(numbers, size))):
            if allowance < 0:
                raise bad_request("This search goes through too much; add a rarer word or a filter")
            posts = await self._posts.several(await self._slot.texts("HMGET", "numbers", *batch))
            hits = list(filter(wanted.admits, posts))
            found += hits[to_skip:]
            to_skip, size = max(0, to_skip - len(hits)), AT_ONCE
            allowance -= sum(len(each.text.content) + _CHARACTERS_PER_READ for each in posts)
        return found[:limit]

    async def _candidates(self, terms: set[int]) -> Iterable[int]:
        measured = list(terms)[:_MAX_LISTS_MEASURED]
        count, *sizes = await asyncio.gather(
            self._slot.command("GET", "post_count"),
            *(self._slot.command("STRLEN", ("term", str(term))) for term in measured),
        )
        count = int(count or 0)
        lists = sorted(zip((size // 4 for size in sizes), measured, strict=True))
        if not lists or lists[0][0] > max(count // 2, _ENTRIES_PER_READ):
            return range(count, 0, -1)
        shortest, unindexed = await asyncio.gather(*map(self._list, (lists[0][1], _UNINDEXED)))
        numbers = set(shortest)
        for length, term in lists[1:_MAX_LISTS_READ]:
            if len(numbers) <= AT_ONCE // 5 or length > _ENTRIES_PER_READ * len(numbers):
                break
            before = len(numbers)
            numbers.intersection_update(await self._list(term))
            if len(numbers) > 0.9 * before > _ENTRIES_PER_READ:
                break  # The word is common, so its other terms would select the same posts.
        return sorted(numbers.union(unindexed), reverse=True)

    async def _list(self, term: int) -> tuple[int, ...]:
        packed = await self._slot.command("GET", ("term", str(term))) or b""
        return struct.unpack(f"<{len(packed) // 4}I", packed)
