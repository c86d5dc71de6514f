"""What the blob store needs of the place that holds its bytes."""

from collections.abc import AsyncIterator
from typing import NamedTuple, Protocol

from roost_hub.core.errors import StoreUnavailable

DRAFT_SUFFIX = ".draft"


class BlobsUnavailable(StoreUnavailable):
    def __init__(self, message: str = "The blob store is unavailable or full") -> None:
        super().__init__(message)


class BackendFailed(Exception):
    """The message names the cause for the operator, and holds no secret."""


class Entry(NamedTuple):
    path: str
    written_at: int
    """In milliseconds."""


class Backend(Protocol):
    """A method raises BackendFailed within seconds, or StoreUnavailable if the store holds it."""

    async def write(self, path: str, content: AsyncIterator[bytes]) -> None:
        """`path` appears whole and durable, or not at all. An error of `content` passes through.

        A crash may leave a path that ends in DRAFT_SUFFIX.
        """

    async def read(self, path: str, offset: int, length: int) -> bytes | None:
        """Up to `length` bytes, and none only past the end. None if `path` does not exist.

        Nothing stays open between calls, so a slow reader holds no descriptor or connection.
        """

    async def delete(self, paths: list[str]) -> bool:
        """Ignores paths that do not exist. False, with nothing deleted, during a backup."""

    def entries(self, folder: str) -> AsyncIterator[list[Entry]]:
        """What is directly in `folder`, in batches."""
