"""One caller's A2A tasks at one agent. A task is an async call that has a context id."""

from roost_hub.accounts.principal import Principal
from roost_hub.api.a2a import views
from roost_hub.api.a2a.parts import content_of
from roost_hub.api.a2a.rpc import Fault, RpcRefusal
from roost_hub.api.a2a.wire import State, Task, UserMessage
from roost_hub.calls.model import TaskOptions
from roost_hub.calls.record import CallRecord
from roost_hub.calls.service import CallService
from roost_hub.calls.spec import CallSpec, TaskContext
from roost_hub.core.errors import Refusal
from roost_hub.core.long_texts import LongTexts
from roost_hub.store.bus_messages import CallKey
from roost_protocol.codes import ErrorCode


class CallerTasks:
    def __init__(self, calls: CallService, who: Principal, agent_id: str) -> None:
        self.calls = calls
        self.who = who
        self.agent_id = agent_id
        self.texts = LongTexts()
        """Has the long replies of the tasks that `get` has given. Encode those through it."""

    def key(self, task_id: str) -> CallKey:
        return self.agent_id, task_id

    async def start(self, message: UserMessage) -> str:
        """The id of the task for `message`, which is started unless it repeats an earlier one."""
        if message.task_id:
            await self.record(message.task_id)
            cause = "A task takes one message; to go on, send its contextId and no taskId"
            raise RpcRefusal(Fault.UNSUPPORTED_OPERATION, cause)
        spec = CallSpec(
            agent_id=self.agent_id,
            content=content_of(message.parts),
            session=TaskContext(message.context_id, message.message_id),
            parent_id=message.metadata.parent_request_id if message.metadata else None,
            task=TaskOptions(),
        )
        try:
            return (await self.calls.start(self.who, spec)).request_id
        except Refusal as refusal:
            if refusal.code is ErrorCode.CONFLICT:
                cause = "That messageId belongs to a different message, or to an expired task"
                raise RpcRefusal(Fault.INVALID_PARAMS, cause) from None
            raise

    async def find(self, task_id: str) -> CallRecord | None:
        record = await self.calls.find(self.who, self.key(task_id))
        return record if record and record.context_id and not record.is_task_gone else None

    async def record(self, task_id: str) -> CallRecord:
        if record := await self.find(task_id):
            return record
        raise RpcRefusal(Fault.TASK_NOT_FOUND, "You have no such task, or it has expired")

    async def text(self, record: CallRecord) -> str:
        """The reply, or a placeholder for it in `texts`."""
        return await self.texts.add(self.calls.result(record))

    async def get(self, task_id: str) -> Task:
        record = await self.record(task_id)
        return views.task(task_id, record, await self.text(record))

    async def cancel(self, task_id: str) -> Task:
        if not (await self.record(task_id)).ended:
            await self.calls.cancel(self.who, self.key(task_id))
            task = await self.get(task_id)
            if task.status.state is State.CANCELED:
                return task
        raise RpcRefusal(Fault.TASK_NOT_CANCELABLE, "The task has ended")
