"""Uploading files to an agent, and downloading the files of its reply."""

import contextlib
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Literal

from roost.api import HubApi
from roost.delegation import NOT_DELEGATED, Delegation
from roost.errors import TransferFailed
from roost.files.archives import (
    IncomingArchive,
    OutgoingArchive,
    PathLike,
    Progress,
    opened,
    read_archive,
    unpack,
)
from roost.files.caller_transfer import CallerTransfer
from roost_protocol.archive import TRANSFER_LIMITS
from roost_protocol.events import DoneEvent
from roost_protocol.frames import Attachment


@dataclass(frozen=True)
class Transfer:
    """The result of a successful transfer."""

    file_count: int
    size: int
    """The size of the archive, in bytes."""
    sha256: str
    path: Literal["direct", "hub"]
    confirmed: bool = True
    """This is False for an upload to a version 2 agent, which never reports the outcome."""
    files: tuple[Path, ...] = ()
    """For a download, the paths of the files that were written."""


async def upload(
    api: HubApi,
    agent_id: str,
    paths: Iterable[PathLike],
    progress: Progress,
    request_id: str | None = None,
    delegation: Delegation = NOT_DELEGATED,
) -> Transfer:
    outgoing = await OutgoingArchive.pack(opened(paths))
    with outgoing.file:
        if not (offer := outgoing.offer).file_count:
            raise TransferFailed("There are no files to send, other than hidden files and links")
        transfer = CallerTransfer(api, agent_id, offer, progress, delegation)
        await transfer.upload(outgoing, request_id)
    about = offer.file_count, offer.zip_size, offer.zip_sha256
    return Transfer(*about, transfer.path, confirmed=transfer.has_hub_path)


async def download(
    api: HubApi, agent_id: str, done_event: DoneEvent, directory: PathLike, progress: Progress
) -> Transfer | None:
    if offer := done_event.file_transfer_offer:
        files = await (transfer := CallerTransfer(api, agent_id, offer, progress)).download(
            directory
        )
        return Transfer(
            len(files), offer.zip_size, offer.zip_sha256, transfer.path, files=(*files,)
        )
    if done_event.files:
        limits = f"{TRANSFER_LIMITS.files:,} files and {TRANSFER_LIMITS.size >> 20} MiB"
        raise TransferFailed(
            f"The agent made files but could not pack them: they are more than {limits}, one "
            "cannot be read, or two have the same name. `roost files list` shows them."
        )
    own = re.compile(rf"/api/agents/{agent_id}/attachments/[0-9a-f-]+$")
    on_hub = {found[0]: each for each in done_event.attachments if (found := own.search(each.url))}
    return await _fetch_attachments(api, on_hub, directory, progress) if on_hub else None


async def _fetch_attachments(
    api: HubApi, attachments: dict[str, Attachment], directory: PathLike, progress: Progress
) -> Transfer:
    """Download a version 1 agent's attachments.

    They are packed into one archive, so that they are checked and written like any other download.
    """
    with contextlib.ExitStack() as stack:
        members: list[tuple[str, IO[bytes]]] = []
        for path, attachment in attachments.items():
            async with api.stream("GET", path) as response:
                size, digest = int(response.headers["Content-Length"]), response.headers["ETag"]
                incoming = stack.enter_context(IncomingArchive(size, digest.strip('W/"'), progress))
                async for data in response.aiter_raw():
                    incoming.write(data)
            incoming.check()
            members.append((attachment.name, incoming.file))
        outgoing = await OutgoingArchive.pack(iter(members))
        files = await unpack(await read_archive(stack.enter_context(outgoing.file)), directory)
    offer = outgoing.offer
    return Transfer(len(files), offer.zip_size, offer.zip_sha256, "hub", files=(*files,))
