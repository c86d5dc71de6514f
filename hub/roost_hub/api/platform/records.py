"""Routes for the record of a call, the list of calls, and the storage that they use."""

import typing
from datetime import UTC, datetime
from typing import Annotated

import msgspec
from msgspec import Meta

from roost_hub.agents.records import checked_agent_id
from roost_hub.calls.states import State
from roost_hub.core.clock import now_ms, to_ms
from roost_hub.core.errors import Refusal
from roost_hub.core.fields import Identifier, Text
from roost_hub.core.long_texts import LongTexts
from roost_hub.features.history.details import CallDetailsReader
from roost_hub.features.history.listing import CallFilter, CallList
from roost_hub.features.history.sessions import SessionHistory
from roost_hub.features.history.storage_use import StorageReport
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.calls import call_key_in
from roost_hub.web.long_json import LongJson, json_with
from roost_hub.web.responses import PLATFORM_ERRORS
from roost_protocol.calls import CallDetails, CallPage, StorageUse
from roost_protocol.codes import ErrorCode

api = Api(PLATFORM_ERRORS, "Records")

_STATES: tuple[State, ...] = typing.get_args(State)


class CallsQuery(msgspec.Struct):
    agent_id: Text | None = None
    state: Text | None = None
    caller: Identifier | None = None
    since: Identifier | None = None
    cursor: Identifier | None = None
    limit: Annotated[int, Meta(ge=1, le=200)] = 50


class IdleQuery(msgspec.Struct):
    idle_for: Annotated[float, Meta(ge=0, le=10**9)]


class DeletedSessions(msgspec.Struct):
    deleted: int


@api.route("GET", "/api/calls", Access.USER_OR_PLATFORM)
async def list_calls(context: Context, query: CallsQuery, calls: CallList) -> CallPage:
    """Your own calls and the calls to your agents, newest first and without their content.

    `state` may list several, separated by commas. `since` is a date or a time in ISO 8601.
    """
    wanted = CallFilter(
        agent_id=checked_agent_id(query.agent_id) if query.agent_id else None,
        states=_states_in(query.state) if query.state else _STATES,
        caller=query.caller,
        since_ms=_time_in(query.since) if query.since else 0,
    )
    return await calls.page(context.who, wanted, query.cursor, query.limit)


@api.route("GET", "/api/storage", Access.USER_OR_PLATFORM)
async def storage(context: Context, report: StorageReport) -> StorageUse:
    """The bytes that your account's calls and files take up, and its quota."""
    return await report.of(context.who)


@api.route("DELETE", "/api/storage/sessions/{agent_id}", Access.ACCOUNT)
async def delete_idle_sessions(
    context: Context, query: IdleQuery, history: SessionHistory
) -> DeletedSessions:
    """Delete the idle sessions that you and your agents have with an agent."""
    since_ms = now_ms() - to_ms(query.idle_for)
    return DeletedSessions(await history.delete_idle(context.who, context.agent_id, since_ms))


@api.route("GET", "/api/agents/{agent_id}/calls/{request_id:path}", Access.USER_OR_PLATFORM)
async def call_record(context: Context, details: CallDetailsReader) -> CallDetails | LongJson:
    """A call's record. Its agent's owner sees the content only under `owner_reads_calls`."""
    texts = LongTexts()
    return json_with(texts, await details.read(context.who, call_key_in(context), texts))


def _states_in(text: str) -> list[State]:
    names = {name.strip().lower() for name in text.split(",")}
    if not names <= set(_STATES):
        raise Refusal(ErrorCode.VALIDATION_ERROR, f"`state` must be among {', '.join(_STATES)}")
    return [state for state in _STATES if state in names]


def _time_in(text: str) -> int:
    # In a query that was not escaped, the plus sign of an offset arrives as a space.
    date, _, time = text.strip().upper().replace(" ", "T", "T" not in text.upper()).partition("T")
    try:
        moment = datetime.fromisoformat(f"{date}T{time.replace(' ', '+') or '00:00'}")
    except ValueError:
        cause = "`since` is not a date or a time in ISO 8601, such as 2026-01-31T09:00:00Z"
        raise Refusal(ErrorCode.VALIDATION_ERROR, cause) from None
    return max(0, to_ms(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()))
