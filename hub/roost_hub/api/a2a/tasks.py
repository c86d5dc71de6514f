"""One caller's A2A tasks at one agent. A task is an async call that has a context id."""

import uuid

from roost_hub.accounts.principal import Principal
from roost_hub.api.a2a import views
from roost_hub.api.a2a.parts import content_of
from roost_hub.api.a2a.rpc import Fault, RpcRefusal
from roost_hub.api.a2a.wire import State, Task, UserMessage
from roost_hub.calls.model import NewCall, TaskOptions
from roost_hub.calls.records import CallRecord
from roost_hub.core.errors import Refusal
from roost_hub.features.history.sessions import new_session_key
from roost_hub.server.hub import Hub
from roost_hub.store.bus_messages import CallKey
from roost_protocol.codes import ErrorCode
from roost_protocol.frames import Caller, Message


class CallerTasks:
    def __init__(self, hub: Hub, who: Principal, agent_id: str) -> None:
        self.hub = hub
        self.who = who
        self.agent_id = agent_id

    def key(self, task_id: str) -> CallKey:
        return self.agent_id, task_id

    async def start(self, message: UserMessage, calling_agent_id: str | None) -> str:
        """The id of the task for `message`, which is begun unless it repeats an earlier one."""
        if message.task_id:
            await self.record(message.task_id)
            cause = "A task takes one message; to go on, send its contextId and no taskId"
            raise RpcRefusal(Fault.UNSUPPORTED_OPERATION, cause)
        who, content = self.who, content_of(message.parts)
        # Derived, so that the engine knows a repeat.
        task_id = str(uuid.uuid5(uuid.UUID(self.agent_id), f"{who.caller} {message.message_id}"))
        session_key = await self._session_key(message.context_id, task_id)
        call = NewCall(
            agent_id=self.agent_id,
            caller=who.caller,
            message=Message(
                session_id=session_key,
                request_id=task_id,
                content=content,
                attachments=(),
                client_id=who.caller,
                caller=Caller(who.user_id or None, calling_agent_id),
            ),
            resumable=True,
            task=TaskOptions(),
            in_session=True,
            context_id=message.context_id or session_key,
        )
        try:
            await self.hub.gate.start(who, call)
        except Refusal as refusal:
            if refusal.code is ErrorCode.CONFLICT:
                cause = "That messageId belongs to a different message, or to an expired task"
                raise RpcRefusal(Fault.INVALID_PARAMS, cause) from None
            raise
        return task_id

    async def _session_key(self, context_id: str | None, task_id: str) -> str:
        agent_id, caller = self.agent_id, self.who.caller
        if not context_id:
            return new_session_key(agent_id, caller, task_id)
        if await self.hub.conversations.exists(agent_id, caller, context_id):
            return context_id
        # Agents tell sessions apart by key alone, so a caller may not choose one.
        return new_session_key(agent_id, caller, f"context {context_id}")

    async def find(self, task_id: str) -> CallRecord | None:
        record = await self.hub.engine.find(self.key(task_id), self.who.caller)
        return record if record and record.context_id else None

    async def record(self, task_id: str) -> CallRecord:
        if record := await self.find(task_id):
            return record
        raise RpcRefusal(Fault.TASK_NOT_FOUND, "You have no such task, or it has expired")

    async def text(self, task_id: str, record: CallRecord) -> str:
        """The reply, or as much of it as the log has."""
        records, key = self.hub.engine.records, self.key(task_id)
        if record.outcome == "completed":
            return await records.result(key)
        return (await records.logged_text(key))[0]

    async def get(self, task_id: str) -> Task:
        record = await self.record(task_id)
        return views.task(task_id, record, await self.text(task_id, record))

    async def cancel(self, task_id: str) -> Task:
        if not (await self.record(task_id)).ended:
            await self.hub.engine.cancel(self.key(task_id))
            task = await self.get(task_id)
            if task.status.state is State.CANCELED:
                return task
        raise RpcRefusal(Fault.TASK_NOT_CANCELABLE, "The task has ended")
