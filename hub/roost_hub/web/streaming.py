"""What every route that streams a call does."""

from collections.abc import Awaitable, Callable

from roost_hub.calls.formats import format_for
from roost_hub.calls.model import NewCall
from roost_hub.core.errors import Refusal
from roost_hub.web.api import Context
from roost_hub.web.event_stream import EventStream
from roost_protocol.codes import ErrorCode


def last_event_id(context: Context) -> int | None:
    given = context.request.headers.get("last-event-id", "").strip()
    if not given:
        return None
    if given.isascii() and given.isdigit() and len(given) <= 15:
        return int(given)
    raise Refusal(ErrorCode.INVALID_REQUEST, "Last-Event-ID is not the number of an event")


async def start_and_stream(
    context: Context,
    call: NewCall,
    start: Callable[[NewCall], Awaitable[bool]],
    opening: bytes = b"",
) -> EventStream:
    """Start `call`, or attach to the one that it repeats."""
    engine, position, resumable = context.hub.engine, last_event_id(context), call.resumable
    if position:
        # Whoever has seen events wants the rest of them, not a second run.
        engine.check_readable(await engine.find(call.key, call.caller), position)
    if not await start(call):
        record = engine.check_readable(await engine.records.find(call.key), position or 0)
        resumable = resumable or record.resumable
    form = format_for(call.vocabulary, resumable=call.resumable)
    return EventStream(
        engine, call.key, position or 0, form, hangup_cancels=not resumable, opening=opening
    )
