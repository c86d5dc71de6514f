"""Lists that are shown a page at a time."""

from collections.abc import Sequence
from typing import Annotated, Generic, NamedTuple, TypeVar

import msgspec
from msgspec import Meta

Item = TypeVar("Item")


class Slice(NamedTuple, Generic[Item]):
    items: Sequence[Item]
    number: int
    has_more: bool


class Paged(msgspec.Struct, kw_only=True):
    page: Annotated[int, Meta(ge=1, le=100_000)] = 1

    def window(self, size: int) -> tuple[int, int]:
        """An offset and a limit. The limit has one extra item, to detect a next page."""
        return (self.page - 1) * size, size + 1

    def cut(self, found: Sequence[Item], size: int) -> Slice[Item]:
        return Slice(found[:size], self.page, len(found) > size)
