"""What anybody who may see a call at all is shown of it."""

from roost_hub.accounts.principal import PLATFORM
from roost_hub.calls.record import CallRecord
from roost_hub.core.clock import iso
from roost_protocol.calls import CallError, CallLink, CallSummary, CallTimes
from roost_protocol.frames import Caller


def summary_of(record: CallRecord, login: str | None) -> CallSummary:
    user_id, calling_agent = (
        None if record.account == PLATFORM else record.account,
        record.calling_agent,
    )
    return CallSummary(
        request_id=record.request_id,
        agent_id=record.agent_id,
        caller=Caller(user_id, calling_agent, login, end_user=record.end_user),
        parent=CallLink(calling_agent, record.parent_id)
        if calling_agent and record.parent_id
        else None,
        state=record.state,
        error=None if record.code is None else CallError(record.code),
        usage=record.usage,
        times=CallTimes(
            created_at=iso(record.started),
            started_at=iso(record.dispatched) if record.dispatched else None,
            ended_at=iso(record.ended) if record.ended else None,
            duration_ms=record.duration_ms,
        ),
    )
