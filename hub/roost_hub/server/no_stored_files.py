"""Refuses every stored file, until the hub can store any."""

from collections.abc import Sequence

from roost_hub.calls.call_files import FileUse
from roost_hub.core.errors import Refusal
from roost_hub.store.bus_messages import CallKey
from roost_protocol.codes import ErrorCode
from roost_protocol.frames import Attachment, ReturnedAttachment


class NoStoredFiles:
    async def attach_inputs(
        self, use: FileUse, file_ids: Sequence[str], queue_for: float
    ) -> tuple[Attachment, ...]:
        raise Refusal(ErrorCode.NOT_FOUND, "There is no such file")

    def for_agent(self, key: CallKey, attachment: Attachment, hub_url: str) -> Attachment:
        return attachment

    async def attach_outputs(
        self, use: FileUse, owner_id: str, listed: Sequence[ReturnedAttachment], hub_url: str
    ) -> tuple[Attachment, ...]:
        raise Refusal(ErrorCode.NOT_FOUND, "There is no such file")
