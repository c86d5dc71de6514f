"""A call from one agent to another, as the socket and the relay API both make it."""

from roost_hub.accounts.principal import agent_as_caller
from roost_hub.calls.model import NewCall
from roost_protocol.frames import Caller, Message


def agent_call(
    user_id: str,
    agent_id: str,
    target_id: str,
    call_id: str,
    task: str,
    *,
    with_files: bool = False,
) -> NewCall:
    caller = agent_as_caller(agent_id)
    message = Message(
        session_id=f"a2a-{call_id}",
        request_id=call_id,
        content=task,
        attachments=(),
        client_id=caller,
        with_files=with_files,
        caller=Caller(user_id, agent_id),
    )
    return NewCall(agent_id=target_id, caller=caller, message=message)
