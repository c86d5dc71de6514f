"""What calls need of stored files, which are a feature above them."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from roost_hub.store.bus_messages import CallKey
from roost_hub.store.outbox import OutboxEvent
from roost_protocol.frames import Attachment, ReturnedAttachment


class FileUse(NamedTuple):
    """A call that files go with."""

    key: CallKey
    caller_id: str
    account: str
    session_key: str | None
    """Set if the hub keeps the call's session. Its files are then kept for as long as it is."""
    owner_reads: bool


class SessionDeleted(OutboxEvent, tag="session_deleted"):
    """Comes from the agent's slot."""

    account: str
    caller_id: str
    session_key: str


class CallsPurged(OutboxEvent, tag="calls_purged"):
    """The agent has been deleted, and with it every call that this account made to it."""

    account: str


class CallFiles(Protocol):
    async def attach_inputs(self, use: FileUse, file_ids: Sequence[str]) -> tuple[Attachment, ...]:
        """Keep the caller's own files for a call that is about to be stored. Safe to repeat.

        Each `url` is the path at which the caller can fetch the file. Raises a Refusal that names
        any id that is not the caller's.
        """

    def for_agent(self, key: CallKey, attachment: Attachment, hub_url: str) -> Attachment:
        """One of those, with a URL that needs no key and works while the call is open."""

    async def attach_outputs(
        self, use: FileUse, owner_id: str, listed: Sequence[ReturnedAttachment], hub_url: str
    ) -> tuple[Attachment, ...]:
        """Give the caller the files that the agent has uploaded. Safe to repeat.

        Other links pass unchanged. Raises a Refusal that names any id that is not the agent's.
        """
