"""What the routes that start or stream a call share."""

import functools
from collections.abc import Callable

import msgspec

from roost_hub.accounts.policy import Action
from roost_hub.accounts.principal import Principal
from roost_hub.calls.formats import format_for
from roost_hub.calls.model import Vocabulary
from roost_hub.calls.service import CallService, Started, no_such_call
from roost_hub.calls.spec import CallSpec, Conversation
from roost_hub.core.errors import Refusal
from roost_hub.store.bus_messages import CallKey
from roost_hub.web.api import Context
from roost_hub.web.event_stream import EventStream, NoMoreEvents
from roost_protocol.codes import ErrorCode


class EventsQuery(msgspec.Struct):
    vocabulary: Vocabulary | None = None


def call_key_in(context: Context) -> CallKey:
    return context.agent_id, context.path("request_id")


def conversation_in(context: Context) -> Conversation:
    return Conversation(context.request.headers.get("x-session-key", "").strip() or None)


async def start_and_stream(
    context: Context,
    calls: CallService,
    who: Principal,
    spec: CallSpec,
    opening: Callable[[Started], bytes] = lambda started: b"",
) -> tuple[Started, EventStream]:
    """Start a call, or attach to the one that it repeats. `opening` gives the first bytes."""
    context.count_as_stream()
    position, resumable = _last_event_id(context) or 0, spec.resumable
    if position:
        # Whoever has seen events wants the rest of them, not a second run.
        known = await calls.find(who, (spec.agent_id, spec.request_id)) if spec.request_id else None
        calls.check_readable(known, position)
    started = await calls.start(who, spec)
    if not started.is_new:
        record = calls.check_readable(await calls.find(who, started.key), position)
        resumable = resumable or record.resumable
    form = format_for(spec.vocabulary, resumable=spec.resumable)
    read = functools.partial(calls.reader, started.handle, position, form)
    return started, EventStream(calls, read, hangup_cancels=not resumable, opening=opening(started))


async def resume_stream(
    context: Context, calls: CallService, vocabulary: Vocabulary | None
) -> EventStream | NoMoreEvents:
    """The events of the call in the path, from after `Last-Event-ID`."""
    context.count_as_stream()
    key, position = call_key_in(context), _last_event_id(context)
    record = await calls.find(context.who, key, Action.READ_CALL)
    if record is None and position is None:
        raise no_such_call()
    record = calls.check_readable(record, position or 0)
    if record.ended and 0 < record.number <= (position or 0):
        return NoMoreEvents()
    form = format_for(vocabulary or record.vocabulary, resumable=True)
    return EventStream(calls, functools.partial(calls.reader, record.handle, position or 0, form))


def _last_event_id(context: Context) -> int | None:
    given = context.request.headers.get("last-event-id", "").strip()
    if not given:
        return None
    if given.isascii() and given.isdigit() and len(given) <= 15:
        return int(given)
    raise Refusal(ErrorCode.INVALID_REQUEST, "Last-Event-ID is not the number of an event")
