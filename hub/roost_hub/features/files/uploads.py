"""Streams a new file into the blob store, within its account's quota."""

import contextlib
import secrets
import time
from collections.abc import AsyncIterable, AsyncIterator
from typing import NamedTuple

from roost_hub.accounts.storage import account_slot
from roost_hub.calls.call_files import FileUse
from roost_hub.core.clock import now_ms
from roost_hub.core.errors import StoreUnavailable
from roost_hub.features.files.names import new_file_id
from roost_hub.features.files.records import UPLOAD_LEASE_MS, FileRecord, FileRecords
from roost_hub.store.blobs import Blobs

_RENEW_AFTER = UPLOAD_LEASE_MS / 1000 / 5


class NewFile(NamedTuple):
    name: str
    type: str
    content: AsyncIterable[bytes]
    size: int | None
    """If it is known in advance."""
    uploader: str = ""
    attached_by: str = ""


class Uploads:
    def __init__(self, files: FileRecords, blobs: Blobs) -> None:
        self._files = files
        self._blobs = blobs

    async def add(
        self,
        account: str,
        caller_id: str,
        new: NewFile,
        use: FileUse | None = None,
        file_id: str | None = None,
    ) -> FileRecord:
        """Returns once the file is durable. If it fails, nothing is left and nothing is charged.

        A `file_id` that exists already must be that of the same content, and that file stands.
        """
        slot, upload_id = account_slot(account), f"upload-{secrets.token_hex(12)}"
        # This comes before the first read, so a client that awaits `100 Continue` sends nothing.
        room = await self._files.reserve(account, upload_id, new.size or 0, new.size or 0)
        is_added = False
        try:
            blob = await self._blobs.write(slot, self._charged(account, upload_id, new, room))
            record = FileRecord(
                id=file_id or new_file_id(account),
                name=new.name,
                type=new.type,
                blob=blob,
                caller=caller_id,
                created_at=now_ms(),
                uploader=new.uploader,
                attached_by=new.attached_by,
            )
            # If this raises, the record may exist. If it does not, the blob expires by itself.
            if not (is_added := await self._files.add(account, upload_id, record, use)):
                await self._blobs.discard(slot, blob.id)
            return record
        finally:
            if not is_added:
                with contextlib.suppress(StoreUnavailable):  # Then its lease runs out.
                    await self._files.remove(account, upload_id)

    async def _charged(
        self, account: str, upload_id: str, new: NewFile, room: int
    ) -> AsyncIterator[bytes]:
        """The content, each piece once the quota has been charged for it."""
        size, renewed_at = 0, time.monotonic()
        async for piece in new.content:
            size += len(piece)
            if size > room or time.monotonic() - renewed_at > _RENEW_AFTER:
                # Ask for a little more than is needed, so that most pieces need no trip.
                wanted = max(room, size + size // 8) if new.size is None else max(size, new.size)
                room = await self._files.reserve(account, upload_id, size, wanted)
                renewed_at = time.monotonic()
            yield piece
