"""Roost's wire formats, free of sockets, store and clock.

Only the names below are public API. docs/reference/protocol.md describes the formats themselves.
"""

from roost_protocol.codes import CloseCode, ErrorCode
from roost_protocol.frames import Attachment, Caller

__all__ = ["Attachment", "Caller", "CloseCode", "ErrorCode"]
