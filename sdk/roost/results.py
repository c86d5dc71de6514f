"""What a handler may yield besides text."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from roost.files.archives import Files
from roost.files.storing import FileSource, named, numbered
from roost.json_values import checked_data, checked_usage
from roost_protocol.events import ChunkEvent
from roost_protocol.frames import Usage


@dataclass(frozen=True)
class Result:
    """The outcome of a call. Its constructor raises ValueError for what could not be sent.

    `text` is added to the reply, as if it had been yielded. `data` is any JSON value of up to
    1 MiB. `files` are uploaded before the handler goes on, so it may then delete them. A later
    result adds its files, and replaces the data or the usage if it has any.
    """

    text: str | None = None
    data: Any = None
    files: Sequence[FileSource] = ()
    usage: Usage | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.text, str | None):
            raise ValueError(f"text must be a str, not {type(self.text).__name__}; pass data=")
        object.__setattr__(self, "data", checked_data(self.data))
        object.__setattr__(self, "files", tuple(named(*each) for each in numbered(self.files)))
        if self.usage is not None:
            checked_usage(self.usage)


class Reset(ChunkEvent, frozen=True):
    """Withdraws the reply's text since its last tool event, as when a model's stream is retried."""

    delta: str = ""
    kind: str | None = "reset"


Piece = str | ChunkEvent | Files | Result | Usage
"""Anything that a handler may yield."""
