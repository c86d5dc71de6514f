"""The relay API's way to call an agent as another."""

import functools
import uuid

import msgspec

from roost_hub.accounts.principal import Principal
from roost_hub.calls.agent_calls import agent_call
from roost_hub.core.errors import Refusal
from roost_hub.core.fields import HeaderSafeId, Identifier, Text
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context, checked_agent_id
from roost_hub.web.event_stream import EventStream
from roost_hub.web.responses import RELAY_ERRORS
from roost_hub.web.streaming import start_and_stream
from roost_protocol.codes import ErrorCode

api = Api(RELAY_ERRORS)


class AgentCallRequest(msgspec.Struct):
    caller_agent_id: Text
    target_agent_id: Text
    task_description: Text
    request_id: HeaderSafeId | None = None
    parent_request_id: Identifier | None = None
    resumable: bool = False


@api.route("POST", "/api/a2a/call", Access.PLATFORM, headers=("Last-Event-ID",))
async def call_as_agent(context: Context, body: AgentCallRequest) -> EventStream:
    """Call an agent as another, with the rights of that one's owner."""
    target_id = checked_agent_id(body.target_agent_id)
    caller = await context.hub.agents.find(checked_agent_id(body.caller_agent_id))
    if caller is None or not caller.owner_id:
        raise Refusal(ErrorCode.NOT_FOUND, "caller_agent_id names no account's agent")
    call_id = context.response_headers["X-Request-Id"] = body.request_id or str(uuid.uuid4())
    call = agent_call(caller.owner_id, caller.id, target_id, call_id, body.task_description)
    call = msgspec.structs.replace(call, resumable=body.resumable)
    who = Principal(user_id=caller.owner_id)
    start = functools.partial(context.hub.gate.start, who, parent_id=body.parent_request_id)
    return await start_and_stream(context, call, start)
