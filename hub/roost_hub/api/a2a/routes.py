"""The card and the JSON-RPC endpoint of each agent."""

from typing import Any, TypeVar

import msgspec

from roost_hub.api.a2a.card import card_for, visible_agent
from roost_hub.api.a2a.formats import Answer, Updates
from roost_hub.api.a2a.listing import list_tasks
from roost_hub.api.a2a.responses import TaskAnswer, TaskStream
from roost_hub.api.a2a.rpc import RPC_ERRORS, Fault, RpcRefusal, RpcRequest, RpcResult
from roost_hub.api.a2a.tasks import CallerTasks
from roost_hub.api.a2a.wire import VERSION, ListParams, SendParams, TaskParams
from roost_hub.api.platform.calls import calling_agent_id
from roost_hub.core.errors import Refusal
from roost_hub.core.fields import for_people
from roost_hub.web.access import Access
from roost_hub.web.api import Api, Context
from roost_hub.web.responses import Json

api = Api(RPC_ERRORS, "/a2a/{agent_id}")

Params = TypeVar("Params")

_PUSH_METHODS = {
    "CreateTaskPushNotificationConfig",
    "GetTaskPushNotificationConfig",
    "ListTaskPushNotificationConfigs",
    "DeleteTaskPushNotificationConfig",
}


@api.route("GET", "/.well-known/agent-card.json", Access.OPTIONAL)
async def agent_card(context: Context) -> dict[str, Any]:
    """An agent's A2A card. It needs a key unless the agent is published and public."""
    agent = await visible_agent(context.hub, context.who, context.agent_id)
    context.response_headers["Cache-Control"] = "private, no-cache"
    return card_for(agent, context.public_url)


@api.route("POST", "", Access.USER_OR_PLATFORM, headers=("A2A-Version", "X-Caller-Agent-Id"))
async def json_rpc(
    context: Context, body: RpcRequest
) -> TaskStream | TaskAnswer | Json | RpcResult:
    """Call an agent by A2A 1.0, over JSON-RPC.

    The methods are SendMessage, SendStreamingMessage, GetTask, ListTasks, CancelTask and
    SubscribeToTask.
    """
    try:
        _check_version(context.request.headers.get("a2a-version", "").strip())
        return await _dispatch(context, body)
    except Refusal as refusal:
        return RPC_ERRORS.response(refusal, body.id)


async def _dispatch(context: Context, rpc: RpcRequest) -> TaskStream | TaskAnswer | RpcResult:
    tasks = CallerTasks(context.hub, context.who, context.agent_id)
    match rpc.method:
        case "SendMessage" | "SendStreamingMessage":
            return await _send(context, tasks, rpc)
        case "SubscribeToTask":
            return await _subscribe(tasks, rpc)
        case "GetTask":
            return RpcResult(rpc.id, await tasks.get(_params(rpc, TaskParams).id))
        case "CancelTask":
            return RpcResult(rpc.id, await tasks.cancel(_params(rpc, TaskParams).id))
        case "ListTasks":
            return RpcResult(rpc.id, await list_tasks(tasks, _params(rpc, ListParams)))
        case "GetExtendedAgentCard":
            raise RpcRefusal(Fault.UNSUPPORTED_OPERATION, "There is no extended card")
    if rpc.method in _PUSH_METHODS:
        raise _no_push()
    raise RpcRefusal(Fault.METHOD_NOT_FOUND, f"A2A {VERSION} has no method {rpc.method}")


async def _send(
    context: Context, tasks: CallerTasks, rpc: RpcRequest
) -> TaskStream | TaskAnswer | RpcResult:
    params = _params(rpc, SendParams)
    options = params.configuration
    if options and options.task_push_notification_config:
        raise _no_push()
    task_id = await tasks.start(params.message, await calling_agent_id(context))
    if rpc.method == "SendStreamingMessage":
        return TaskStream(Updates(tasks, task_id, rpc.id, await tasks.record(task_id)))
    if options and options.return_immediately:
        return RpcResult(rpc.id, {"task": await tasks.get(task_id)})
    return TaskAnswer(Answer(tasks, task_id, rpc.id))


async def _subscribe(tasks: CallerTasks, rpc: RpcRequest) -> TaskStream:
    task_id = _params(rpc, TaskParams).id
    record = await tasks.record(task_id)
    if record.ended:
        raise RpcRefusal(Fault.UNSUPPORTED_OPERATION, "The task has ended; GetTask has its reply")
    tasks.hub.engine.check_readable(record, 0)
    return TaskStream(Updates(tasks, task_id, rpc.id, record))


def _params(rpc: RpcRequest, shape: type[Params]) -> Params:
    try:
        # Not strict, since the standard lets a number be written as a string.
        return msgspec.convert({} if rpc.params is None else rpc.params, shape, strict=False)
    except msgspec.ValidationError as error:
        raise RpcRefusal(Fault.INVALID_PARAMS, f"In params: {for_people(error)}") from None


def _check_version(asked: str) -> None:
    if asked and ".".join(asked.split(".")[:2]) != VERSION:
        raise RpcRefusal(Fault.VERSION_NOT_SUPPORTED, f"A2A-Version must be {VERSION}")


def _no_push() -> RpcRefusal:
    message = "There are no push notifications; use SubscribeToTask or GetTask"
    return RpcRefusal(Fault.PUSH_NOTIFICATION_NOT_SUPPORTED, message)
