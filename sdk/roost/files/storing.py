"""Uploading a file for the hub to store. It is streamed, and sent again after a failure."""

import asyncio
import hashlib
import io
import mimetypes
import os
import re
from collections.abc import AsyncIterator, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import msgspec

from roost.api import HubApi
from roost.errors import TransferFailed
from roost.files.archives import PathLike, Progress, no_progress
from roost.retries import with_retries
from roost_protocol.calls import MAX_ATTACHMENTS, StoredFile
from roost_protocol.text import well_formed

_PIECE = 256 * 1024
_DEFAULT_TYPE = "application/octet-stream"
_MEDIA_TYPE = re.compile(r"[\w.+-]+/[\w.+-]+(;[ -~]*)?", re.ASCII)


@dataclass(frozen=True)
class NamedFile:
    """Bytes, or the file at a path, under a name. `type` is guessed from the name by default."""

    name: str
    content: bytes | PathLike
    type: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.content, bytes | str | os.PathLike):
            raise ValueError(f"A file is a path or bytes, not {type(self.content).__name__}")
        if not isinstance(self.content, bytes) and not os.path.isfile(self.content):  # noqa: PTH113 - Path.is_file raises on overlong names
            cause = "is not a plain file" if os.path.exists(self.content) else "does not exist"  # noqa: PTH110
            raise ValueError(f"Cannot send {os.fspath(self.content)[:200]!r}: it {cause}")
        if not (isinstance(self.name, str) and self.name):
            raise ValueError(f"A file needs a name, not {self.name!r}")
        if self.type is not None and not _MEDIA_TYPE.fullmatch(self.type):
            raise ValueError(f"{self.type!r} is not a media type, such as text/plain")

    def _open(self) -> IO[bytes]:
        content = self.content
        return io.BytesIO(content) if isinstance(content, bytes) else Path(content).open("rb")

    def _media_type(self) -> str:
        guessed, compression = mimetypes.guess_type(self.name)
        return self.type or (None if compression else guessed) or _DEFAULT_TYPE


FileSource = PathLike | bytes | NamedFile


def named(source: FileSource, position: int = 1) -> NamedFile:
    """Raises ValueError unless `source` is a file that can be sent."""
    if isinstance(source, NamedFile):
        return source
    if isinstance(source, str | os.PathLike):
        return NamedFile(Path(source).name, source)
    return NamedFile(f"file-{position}", source)


def numbered(sources: Any) -> list[tuple[Any, int]]:
    """Number a list of files, or a single one, from 1. Raises ValueError if there are too many."""
    is_list = isinstance(sources, Iterable) and not isinstance(sources, str | bytes)
    found = [*sources] if is_list else [sources]
    if len(found) > MAX_ATTACHMENTS:
        raise ValueError(f"There may be {MAX_ATTACHMENTS} files, not {len(found)}")
    return [(each, position) for position, each in enumerate(found, 1)]


async def store_file(
    api: HubApi,
    file: NamedFile,
    patience: float,
    progress: Progress = no_progress,
    query: Mapping[str, str] | None = None,
    headers: Mapping[str, str] | None = None,
) -> StoredFile:
    """Retries for `patience` seconds while the hub cannot be reached."""
    query = {"name": well_formed(file.name), **(query or {})}

    async def attempt() -> StoredFile:
        with file._open() as content:
            body = _Body(file.name, content, progress)
            described = {"Content-Type": file._media_type(), "Content-Length": str(body.size)}
            found = await api.request(
                "POST", "/api/files", body, query=query, headers={**described, **(headers or {})}
            )
        stored = msgspec.convert(found, StoredFile)
        if stored.sha256 != body.digest.hexdigest():
            raise TransferFailed(f"The hub's copy of {file.name} differs from what was sent")
        return stored

    try:
        return await with_retries(attempt, patience)
    except OSError as error:
        raise TransferFailed(f"Cannot read {file.name}: {error.strerror}") from None


class _Body:
    """The content that a file has when it is opened, even if it grows while it is sent."""

    def __init__(self, name: str, content: IO[bytes], progress: Progress) -> None:
        self.size = content.seek(0, os.SEEK_END)
        self.digest = hashlib.sha256()
        self._name = name
        self._content = content
        self._progress = progress

    async def __aiter__(self) -> AsyncIterator[bytes]:
        sent = self._content.seek(0)
        while sent < self.size:
            piece = await asyncio.to_thread(self._content.read, min(_PIECE, self.size - sent))
            if not piece:
                raise TransferFailed(f"{self._name} shrank while it was being sent")
            self.digest.update(piece)
            yield piece
            sent += len(piece)
            self._progress(sent, self.size)
