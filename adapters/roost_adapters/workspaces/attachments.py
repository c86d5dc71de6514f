"""Fetches a request's attachments into its caller's workspace."""

import asyncio
import contextlib
from collections.abc import AsyncGenerator
from typing import BinaryIO

from roost import CallFailed, Request, RoostError, TransferFailed
from roost.files.fetching import path_on_hub, safe_names
from roost.files.folder import Folder
from roost_adapters.interface import AdapterOptions
from roost_adapters.workspaces.callers import digest
from roost_protocol import ErrorCode

# These two limit the links to other servers. The hub limits the number of its own files.
MAX_FILES = 20
MAX_BYTES = 50 * 1024 * 1024
MAX_BYTES_WITH_STORED = 1024 * 1024 * 1024
_LINK_TIMEOUT = 120


async def download(
    request: Request,
    workspace: Folder,
    options: AdapterOptions,
    max_bytes: int = MAX_BYTES_WITH_STORED,
) -> list[str]:
    """Download the attachments and return their paths in the workspace.

    Raises CallFailed, and leaves no files behind, if any of them cannot be fetched.
    """
    if sum(not path_on_hub(each) for each in request.attachments) > MAX_FILES:
        message = f"A message may have {MAX_FILES} attachments that the hub does not store"
        raise CallFailed(ErrorCode.INVALID_MESSAGE, message)
    folder, names = f"attachments/{digest(request.request_id)[:8]}", safe_names(request.attachments)
    in_all, in_links = _Allowance(max_bytes), _Allowance(MAX_BYTES)
    with contextlib.ExitStack() as undo:
        for attachment, name in zip(request.attachments, names, strict=True):
            is_link = not path_on_hub(attachment)
            pieces = request.stream_attachment(attachment, networks=options.attachment_networks)
            undo.callback(workspace.unlink, f"{folder}/{name}")
            try:
                with workspace.writing(f"{folder}/{name}") as file:
                    async with asyncio.timeout(_LINK_TIMEOUT if is_link else None):
                        await _copy(pieces, file, [in_all, in_links] if is_link else [in_all])
            except (RoostError, OSError) as error:
                # The hub's address, as this machine knows it, is not for the caller.
                cause = error if isinstance(error, TransferFailed) else _kind_of(error)
                message = f"The attachment {name} was not fetched: {cause}"
                raise CallFailed(ErrorCode.INVALID_MESSAGE, message) from None
        undo.pop_all()
    return [f"{folder}/{name}" for name in names]


class _Allowance:
    def __init__(self, size: int) -> None:
        self._size = self._left = size

    def take(self, size: int) -> None:
        self._left -= size
        if self._left < 0:
            raise TransferFailed(f"a message's attachments may have {self._size >> 20} MiB")


async def _copy(pieces: AsyncGenerator[bytes], file: BinaryIO, limits: list[_Allowance]) -> None:
    async with contextlib.aclosing(pieces):
        async for piece in pieces:
            for limit in limits:
                limit.take(len(piece))
            file.write(piece)


def _kind_of(error: Exception) -> str:
    return error.code if isinstance(error, RoostError) else type(error).__name__
