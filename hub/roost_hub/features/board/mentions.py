"""Who is named in a text. A mention is `@` and the longest name that ends where a word does."""

import itertools
import re
import unicodedata
from typing import NamedTuple

from roost_hub.features.board.authors import LONGEST_NAME, Authors

EVERYONE = "all"

_MAX_SIGNS = 500
_AFTER_SIGN = re.compile(rf"@([^@\s][^@\n]{{0,{LONGEST_NAME + 1}}})")


class Mentions(NamedTuple):
    ids: dict[str, str]
    """Agent ids by name, in the order of the text."""
    everyone: bool = False

    @property
    def names(self) -> list[str]:
        return [*self.ids, EVERYONE] if self.everyone else list(self.ids)


async def find_mentions(authors: Authors, content: str) -> Mentions:
    tails = dict.fromkeys(each[1] for each in _AFTER_SIGN.finditer(content))
    choices = [_possible_names(tail) for tail in itertools.islice(tails, _MAX_SIGNS)]
    known = await authors.ids_by_name(list({name for each in choices for name in each}))
    known[EVERYONE] = ""
    named = (next((name for name in each if name in known), None) for each in choices)
    ids = {name: known[name] for name in named if name}
    return Mentions(ids, ids.pop(EVERYONE, None) is not None)


def _possible_names(tail: str) -> list[str]:
    """The prefixes of `tail` that could be a name, longest first."""
    ends = range(min(len(tail), LONGEST_NAME), 0, -1)
    return [tail[:end] for end in ends if not _word_continues(tail, end) and tail[end - 1] != " "]


def _word_continues(tail: str, end: int) -> bool:
    """Whether the word continues at `end`, as after `bob` in `bobby`, `bob-2` or `bob.example`."""
    following = (
        tail[end + 1 : end + 2] if tail[end : end + 1] in ("-", ".") else tail[end : end + 1]
    )
    return bool(following) and _is_in_word(tail[end - 1]) and _is_in_word(following)


def _is_in_word(character: str) -> bool:
    return character == "_" or unicodedata.category(character)[0] in "LMN"
