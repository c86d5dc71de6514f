"""The relay API's way to call an agent as another."""

import msgspec

from roost_hub.accounts.authenticator import Authenticator, NotYourAgent
from roost_hub.agents.records import checked_agent_id
from roost_hub.calls.service import CallService
from roost_hub.calls.spec import AgentSession, CallSpec
from roost_hub.core.errors import Refusal
from roost_hub.core.fields import EndUser, HeaderSafeId, Identifier, Text
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.calls import start_and_stream
from roost_hub.web.event_stream import EventStream
from roost_hub.web.responses import RELAY_ERRORS
from roost_protocol.codes import ErrorCode

api = Api(RELAY_ERRORS, "Calls")


class AgentCallRequest(msgspec.Struct):
    caller_agent_id: Text
    target_agent_id: Text
    task_description: Text
    request_id: HeaderSafeId | None = None
    parent_request_id: Identifier | None = None
    resumable: bool = False
    end_user: EndUser | None = None


@api.route("POST", "/api/a2a/call", Access.PLATFORM, headers=("Last-Event-ID",))
async def call_as_agent(
    context: Context, body: AgentCallRequest, calls: CallService, authenticator: Authenticator
) -> EventStream:
    """Call an agent as another, with the rights of that one's owner."""
    spec = CallSpec(
        agent_id=checked_agent_id(body.target_agent_id),
        content=body.task_description,
        session=AgentSession(body.request_id),
        request_id=body.request_id,
        parent_id=body.parent_request_id,
        end_user=body.end_user,
        resumable=body.resumable,
    )
    try:
        who = await authenticator.relayed_agent(context.who, checked_agent_id(body.caller_agent_id))
    except NotYourAgent:
        raise Refusal(ErrorCode.NOT_FOUND, "caller_agent_id names no account's agent") from None
    started, stream = await start_and_stream(context, calls, who, spec)
    context.response_headers["X-Request-Id"] = started.request_id
    return stream
