"""From an agent's `done` or `error` frame to its call's ending."""

import msgspec

from roost_hub.calls.live import LiveCall
from roost_hub.calls.model import Ending
from roost_protocol.codes import ErrorCode
from roost_protocol.events import DoneEvent, ErrorEvent
from roost_protocol.frames import MAX_DATA_BYTES, Attachment, Done, Error, Usage


def usage_in(frame: Done | Error) -> Usage:
    """Raises msgspec.ValidationError."""
    return msgspec.convert(frame.usage, Usage)


def ending_of(frame: Done | Error, call: LiveCall, usage: Usage | None) -> Ending:
    number = call.seq + 1
    if isinstance(frame, Error):
        # An agent that cannot resend does not know which number comes next.
        event = ErrorEvent(frame.code, frame.message, usage)
        return Ending.of(event, 0 if frame.code == ErrorCode.DATA_LOST else number)
    if frame.data is not None and len(msgspec.json.encode(frame.data)) > MAX_DATA_BYTES:
        cause = f"The agent's `data` is larger than {MAX_DATA_BYTES} bytes; it could be a file"
        return Ending.of(ErrorEvent(ErrorCode.REPLY_TOO_LARGE, cause, usage), number)

    listed = frame.attachments or ()
    links = tuple(Attachment(each.name, each.url, each.type) for each in listed)
    files = (call.in_session and frame.files) or ()
    done = DoneEvent(links, frame.file_transfer_offer, files, frame.data, usage)
    # A stream's caller has had the chunks, and only a session keeps more than those.
    ending = Ending.of(done, number, frame.result if call.detached or call.in_session else None)
    has_stored_files = any(each.file_id or "/api/files/" in each.url for each in listed)
    return ending._replace(returned=listed) if has_stored_files else ending
