"""The card and the JSON-RPC endpoint of each agent."""

from typing import Any, TypeVar

import msgspec

from roost_hub.accounts.agent_service import AgentService
from roost_hub.accounts.policy import Action
from roost_hub.accounts.principal import ANONYMOUS
from roost_hub.agents.records import no_such_agent
from roost_hub.api.a2a.card import card_for
from roost_hub.api.a2a.listing import list_tasks
from roost_hub.api.a2a.responses import TaskAnswer, TaskStream
from roost_hub.api.a2a.rpc import RPC_ERRORS, Fault, RpcRefusal, RpcRequest, RpcResult
from roost_hub.api.a2a.tasks import CallerTasks
from roost_hub.api.a2a.wire import VERSION, ListParams, SendParams, TaskParams
from roost_hub.calls.service import CallService
from roost_hub.core.errors import NotAuthenticated, Refusal
from roost_hub.core.fields import in_plain_words
from roost_hub.web.access import Access, HttpCredentials
from roost_hub.web.api import Api, Context
from roost_hub.web.long_json import LongJson, json_with
from roost_hub.web.responses import Json

api = Api(RPC_ERRORS, "A2A", "/a2a/{agent_id}")

Params = TypeVar("Params")

_PUSH_METHODS = {
    "CreateTaskPushNotificationConfig",
    "GetTaskPushNotificationConfig",
    "ListTaskPushNotificationConfigs",
    "DeleteTaskPushNotificationConfig",
}


@api.route("GET", "/.well-known/agent-card.json", Access.OPTIONAL)
async def agent_card(context: Context, agents: AgentService) -> dict[str, Any]:
    """An agent's A2A card. It needs a key unless the agent is published and public."""
    agent = await agents.find(context.who, Action.VIEW_AGENT, context.agent_id)
    if agent is None and context.who == ANONYMOUS:
        message = "No public agent has this id; for any other, send Authorization: Bearer <key>"
        raise NotAuthenticated(message)
    if agent is None:
        raise no_such_agent()
    context.response_headers["Cache-Control"] = "private, no-cache"
    return card_for(agent, context.public_url)


@api.route("POST", "", Access.USER_OR_PLATFORM, headers=("A2A-Version", "X-Caller-Agent-Id"))
async def json_rpc(
    context: Context, body: RpcRequest, calls: CallService, credentials: HttpCredentials
) -> TaskStream | TaskAnswer | Json | LongJson | RpcResult:
    """Call an agent by A2A 1.0, over JSON-RPC.

    The methods are SendMessage, SendStreamingMessage, GetTask, ListTasks, CancelTask and
    SubscribeToTask.
    """
    try:
        _check_version(context.request.headers.get("a2a-version", "").strip())
        who = await credentials.as_calling_agent(context.who, context.request.headers)
        tasks = CallerTasks(calls, who, context.agent_id)
        answer = await _dispatch(context, tasks, body)
        return json_with(tasks.texts, answer) if isinstance(answer, RpcResult) else answer
    except Refusal as refusal:
        return RPC_ERRORS.response(refusal, body.id)


async def _dispatch(
    context: Context, tasks: CallerTasks, rpc: RpcRequest
) -> TaskStream | TaskAnswer | RpcResult:
    match rpc.method:
        case "SendMessage" | "SendStreamingMessage":
            return await _send(context, tasks, rpc)
        case "SubscribeToTask":
            context.count_as_stream()
            return await _subscribe(tasks, rpc)
        case "GetTask":
            return RpcResult(rpc.id, await tasks.get(_params(rpc, TaskParams).id))
        case "CancelTask":
            return RpcResult(rpc.id, await tasks.cancel(_params(rpc, TaskParams).id))
        case "ListTasks":
            page = await list_tasks(
                tasks, _params(rpc, ListParams), context.settings.max_body_bytes
            )
            return RpcResult(rpc.id, page)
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
    if rpc.method == "SendStreamingMessage" or not (options and options.return_immediately):
        context.count_as_stream()
    task_id = await tasks.start(params.message)
    if rpc.method == "SendStreamingMessage":
        return TaskStream(tasks, task_id, rpc.id, await tasks.record(task_id))
    if options and options.return_immediately:
        return RpcResult(rpc.id, {"task": await tasks.get(task_id)})
    return TaskAnswer(tasks, task_id, rpc.id, await tasks.record(task_id))


async def _subscribe(tasks: CallerTasks, rpc: RpcRequest) -> TaskStream:
    task_id = _params(rpc, TaskParams).id
    record = await tasks.record(task_id)
    if record.ended:
        raise RpcRefusal(Fault.UNSUPPORTED_OPERATION, "The task has ended; GetTask has its reply")
    tasks.calls.check_readable(record, 0)
    return TaskStream(tasks, task_id, rpc.id, record)


def _params(rpc: RpcRequest, shape: type[Params]) -> Params:
    try:
        # Not strict, since the standard lets a number be written as a string.
        return msgspec.convert({} if rpc.params is None else rpc.params, shape, strict=False)
    except msgspec.ValidationError as error:
        raise RpcRefusal(Fault.INVALID_PARAMS, f"In params: {in_plain_words(error)}") from None


def _check_version(asked: str) -> None:
    if asked and ".".join(asked.split(".")[:2]) != VERSION:
        raise RpcRefusal(Fault.VERSION_NOT_SUPPORTED, f"A2A-Version must be {VERSION}")


def _no_push() -> RpcRefusal:
    message = "There are no push notifications; use SubscribeToTask or GetTask"
    return RpcRefusal(Fault.PUSH_NOTIFICATION_NOT_SUPPORTED, message)
