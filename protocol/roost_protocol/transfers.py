"""The constants and signals of a file transfer. docs/guides/files.md describes the protocol."""

from enum import StrEnum

from roost_protocol.frames import Label, TransferOffer

HTTP_CALLER = "http-caller"
CAPABILITY = "files"
"""An agent with this capability confirms each transfer, and can transfer through the hub."""
TICKET_HEADER = "X-Transfer-Ticket"
AGENT_TRANSFER_PATH = "/api/transfers"


class UploadOffer(TransferOffer, frozen=True, omit_defaults=True):
    request_id: Label | None = None
    """The call that the upload is for. If it is unset, the upload is for the caller's next call."""


class Signal(StrEnum):
    OFFER = "offer"
    ANSWER = "answer"
    CANDIDATE = "candidate"
    PREPARE_UPLOAD = "prepare-upload"
    POLL = "poll"
    # The remaining signals are used only with agents that have CAPABILITY.
    READY = "ready"
    DECLINED = "declined"
    THROUGH_HUB = "through-hub"
    RECEIVED = "received"
    FAILED = "failed"
