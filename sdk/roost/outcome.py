"""Collects what a handler yields for the last frame of its reply."""

import asyncio
import functools
import logging

from roost.call_access import CallAccess
from roost.errors import ConfigError, TransferFailed, hub_too_old
from roost.files.archives import Files
from roost.files.serving import Transfers
from roost.files.storing import named
from roost.json_values import checked_usage
from roost.request import Request
from roost.results import Result
from roost_protocol.calls import MAX_ATTACHMENTS
from roost_protocol.events import ChunkEvent
from roost_protocol.frames import Done, FileEntry, ReturnedAttachment, TransferOffer, Usage
from roost_protocol.reply_text import RESTARTED

logger = logging.getLogger(__name__)


class Outcome:
    def __init__(self, request: Request, transfers: Transfers) -> None:
        self.usage: Usage | None = None
        """This is sent with a failure too."""
        self._request = request
        self._transfers = transfers
        self._data: object = None
        self._attachments: list[ReturnedAttachment] = []
        self._listing: tuple[FileEntry, ...] = ()
        self._offer: TransferOffer | None = None

    async def add(self, piece: Result | Usage) -> None:
        """Raises ValueError or a RoostError if it cannot be sent."""
        if isinstance(piece, Usage):
            self.usage = checked_usage(piece)
            if self._is_hub_old:
                _warn_once("The hub is too old to record usage; upgrade it")
            return
        if piece.usage is not None:
            await self.add(piece.usage)
        if piece.data is not None:
            if self._is_hub_old:
                raise hub_too_old("a result's data")
            self._data = piece.data
        if len(self._attachments) + len(piece.files) > MAX_ATTACHMENTS:
            raise ValueError(f"A reply may have {MAX_ATTACHMENTS} files")
        for file in piece.files:
            stored = await self._access.store(named(file))
            self._attachments.append(ReturnedAttachment(file_id=stored.id))

    async def offer(self, files: Files) -> None:
        """If the files cannot be packed, they are listed without an offer."""
        request = self._request
        self._listing, self._offer = await asyncio.to_thread(files._listing), None
        if self._listing and request.with_files:
            try:
                self._offer = await self._transfers.offer(files, request.client_id)
            except TransferFailed as failure:
                logger.warning(
                    "The files of request %r were not sent: %s", request.request_id, failure
                )

    def as_hub_takes(self, chunk: ChunkEvent) -> ChunkEvent:
        if chunk.is_reset and self._is_hub_old:
            _warn_once("The hub is too old to withdraw text, so replies say that they restart")
            return ChunkEvent(f"\n\n{RESTARTED}\n\n")
        return chunk

    def done(self, seq: int) -> Done:
        return Done(
            self._request.request_id,
            attachments=tuple(self._attachments) or None,
            file_transfer_offer=self._offer,
            files=self._listing or None,
            seq=seq,
            data=self._data,
            usage=self.usage,
        )

    @property
    def _is_hub_old(self) -> bool:
        return self._request._access is not None and self._request._access.token is None

    @property
    def _access(self) -> CallAccess:
        if self._request._access is None:
            raise ConfigError("This request did not come from a hub, so it cannot return files")
        return self._request._access


@functools.cache
def _warn_once(message: str) -> None:
    logger.warning(message)
