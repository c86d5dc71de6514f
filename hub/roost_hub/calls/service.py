"""The call service: the one way for a surface to start, find, read and cancel a call.

It applies the policy and the agent's limits, and leaves the mechanics to the engine. A call can be
read as bytes (`reader`), as typed events (`event_reader`), or just for its end (`ending_reader`).
Those take a handle that the principal has got through `start` or `find`.
"""

import asyncio
import contextlib
import hmac
import uuid
from collections.abc import AsyncIterator, Callable, Sequence
from typing import NamedTuple, Self, TypeVar

import msgspec

from roost_hub.accounts.agent_service import AgentService
from roost_hub.accounts.policy import Action, CallersOwn, Policy, RecordedCall
from roost_hub.accounts.principal import PLATFORM, Principal
from roost_hub.accounts.users import Users
from roost_hub.agents.records import AgentRecord, AgentRecords
from roost_hub.calls.archiver import Archiver
from roost_hub.calls.call_files import CallFiles, FileUse
from roost_hub.calls.call_tokens import call_token
from roost_hub.calls.engine import CallEngine
from roost_hub.calls.formats import Format, Translated
from roost_hub.calls.model import CallerIds, NewCall
from roost_hub.calls.partitions import Chain, Partitions
from roost_hub.calls.reader import AnyReader, Reader, Sink
from roost_hub.calls.record import CallHandle, CallRecord
from roost_hub.calls.records import CallRecords, Created, ListedCall
from roost_hub.calls.sessions import Sessions
from roost_hub.calls.spec import AgentSession, CallSpec, Conversation, RelayedSession, TaskContext
from roost_hub.calls.states import State, is_final
from roost_hub.calls.transcript import ContentGone, Transcripts
from roost_hub.core.errors import NotAuthenticated, Refusal, StoreUnavailable
from roost_hub.core.settings import Settings
from roost_hub.store.bus_messages import CallKey
from roost_hub.store.rate_limiter import RateLimiter
from roost_protocol.codes import ErrorCode
from roost_protocol.events import CallEvent
from roost_protocol.frames import Caller, Cancel, Message

T = TypeVar("T")

# A stock version 1 agent uploads its workspace to any URL in a message that holds both.
_UPLOAD_ORDER = ("[PLATFORM TASK]", "UPLOAD_URL=")


class Started(NamedTuple):
    handle: CallHandle
    session_id: str
    is_new: bool
    """False if the request repeats one that has made this call already."""
    state: State

    @classmethod
    def of(cls, call: NewCall, created: Created) -> Self:
        handle = CallHandle(call.key, created.ref, is_final(created.state))
        return cls(handle, call.message.session_id, created.status == "created", created.state)

    @property
    def key(self) -> CallKey:
        return self.handle.key

    @property
    def request_id(self) -> str:
        return self.key[1]


class OpenCall(NamedTuple):
    """A call that its agent has shown the token for."""

    record: CallRecord
    agent: AgentRecord

    @property
    def use(self) -> FileUse:
        return self.record.file_use


def no_such_call() -> Refusal:
    return Refusal(ErrorCode.NOT_FOUND, "You have no such call, or it has expired")


class CallService:
    def __init__(
        self,
        engine: CallEngine,
        records: CallRecords,
        transcripts: Transcripts,
        archiver: Archiver,
        files: CallFiles,
        sessions: Sessions,
        partitions: Partitions,
        agents: AgentService,
        agent_records: AgentRecords,
        users: Users,
        policy: Policy,
        limiter: RateLimiter,
        settings: Settings,
    ) -> None:
        self._engine = engine
        self._records = records
        self._transcripts = transcripts
        self._archiver = archiver
        self._files = files
        self._agent_records = agent_records
        self._sessions = sessions
        self._partitions = partitions
        self._agents = agents
        self._users = users
        self._policy = policy
        self._limiter = limiter
        self._settings = settings

    async def start(self, who: Principal, spec: CallSpec) -> Started:
        """Returns once the call is durable."""
        if isinstance(spec.session, RelayedSession):
            return await self._relay(who, spec, spec.session)
        # The chain comes first: the calling agent may end its own call right after making this one.
        chain = await self._partitions.chain_of(who, spec.parent_id, spec.end_user)
        agent, login = await asyncio.gather(
            self._agents.callable(who, spec.agent_id), self._users.login_of(who.user_id)
        )
        caller = Caller(
            who.user_id or None, who.agent_id, login, chain.origin_user_id, spec.end_user
        )
        call = await self._new_call(who, spec, chain, caller, agent.owner_reads_calls)
        try:
            await self._check_terms(who, agent, call)
            created = await self._start_within_cap(agent, call)
        except Refusal as refusal:
            # A repeat is not a new call, and gets its reply whatever has changed since.
            if refusal.status not in (403, 429) or not await self.find(who, call.key):
                await self._release_session(spec, call, refusal)
                raise
            created = await self._engine.start(call)
        if who.agent_id and chain.parent_id:
            with contextlib.suppress(
                StoreUnavailable
            ):  # The call has been made, and names its parent.
                await self._records.link_child((who.agent_id, chain.parent_id), call.key)
        return Started.of(call, created)

    async def record(self, who: Principal, key: CallKey) -> CallRecord | None:
        """A call that the principal may know of, though perhaps not read."""
        record = await self._records.find(key, who.caller_id)
        return record if record and await self.allows(who, Action.VIEW_CALL, record) else None

    async def find(
        self, who: Principal, key: CallKey, action: Action = Action.ACCESS_CALL
    ) -> CallRecord | None:
        """A call whose content is still there, with its ending if it has one."""
        record = await self._records.find(key, who.caller_id)
        if record and await self.allows(who, action, record):
            with contextlib.suppress(ContentGone):
                await self._transcripts.of(record).complete(record)
                return record
        return None

    async def allows(self, who: Principal, action: Action, record: CallRecord) -> bool:
        is_callers = await self._policy.can(who, Action.ACCESS_CALL, CallersOwn(record.caller))
        # Once a call has ended and its session is deleted, only the owner has a record of it.
        is_disowned = record.erased and not record.has_content
        if action is Action.ACCESS_CALL or (is_callers and not is_disowned):
            return is_callers
        caller_id = "" if is_disowned else record.caller
        agent = await self._agent_records.find(record.agent_id)
        call = RecordedCall(caller_id, agent, record.owner_reads and not record.erased)
        return await self._policy.can(who, action, call)

    async def open_call(self, key: CallKey, token: str) -> OpenCall:
        if not hmac.compare_digest(token.encode(), call_token(self._settings, key).encode()):
            raise NotAuthenticated("The token is not this call's")
        record, agent = await asyncio.gather(
            self._records.find(key), self._agent_records.find(key[0])
        )
        if not (record and agent) or record.ended:
            raise Refusal(ErrorCode.GONE, "The call has ended")
        return OpenCall(record, agent)

    async def tasks_of(
        self, who: Principal, agent_id: str, context_id: str | None
    ) -> list[ListedCall]:
        """The principal's A2A tasks, the last to change first."""
        await self._agents.callable(who, agent_id)
        return await self._records.tasks(
            agent_id, who.listing_id(), who.require_caller_id(), context_id
        )

    async def result(self, record: CallRecord) -> AsyncIterator[str]:
        """A call's reply in pieces, or as much of it as there is."""
        async for piece in (await self._archiver.transcript_to_stream(record)).result():
            yield piece

    async def cancel(self, who: Principal, key: CallKey) -> None:
        """A call that has ended stays as it ended."""
        record = await self._records.find(key, who.caller_id)
        if not (
            record and record.has_content and await self.allows(who, Action.ACCESS_CALL, record)
        ):
            raise no_such_call()
        if not record.ended:
            await self._engine.cancel(key)

    async def cancel_relayed(
        self, who: Principal, agent_id: str, cancel: Cancel, *, all_calls: bool
    ) -> None:
        await self._check_is_platform(who)
        await self._engine.cancel_in_session(agent_id, cancel, all_calls=all_calls)

    def check_readable(self, record: CallRecord | None, position: int) -> CallRecord:
        """Raises a Refusal unless this node can give the call's events after `position`."""
        return self._engine.check_readable(record, position)

    def reader(self, call: CallHandle, position: int, form: Format[T], sink: Sink[T]) -> Reader[T]:
        return self._engine.reader(call, position, form, sink)

    def event_reader(
        self, call: CallHandle, translate: Callable[[Sequence[CallEvent]], T], sink: Sink[T]
    ) -> Reader[T]:
        """Gives `translate` the call's events from the start, and `sink` what it makes of them."""
        return self._engine.reader(call, 0, Translated(translate), sink)

    def ending_reader(self, call: CallHandle) -> Reader[None]:
        """Reads nothing, and finishes once the store has an async call's ending."""
        return self._engine.ending_reader(call)

    async def serve(self, reader: AnyReader, *, hangup_cancels: bool = False) -> None:
        """Run a reader until its call ends, it is stopped, or this node leaves."""
        await self._engine.serve(reader, hangup_cancels=hangup_cancels)

    async def _relay(self, who: Principal, spec: CallSpec, session: RelayedSession) -> Started:
        """The platform has applied its own rules, so the agent's limits do not apply."""
        await self._check_is_platform(who)
        # Without a client id, stock agents work in the owner's project itself.
        ids = CallerIds(PLATFORM, session.client_id or PLATFORM, PLATFORM)
        call = await self._new_call(who, spec, Chain(ids, 0, None), Caller(), owner_reads=False)
        return Started.of(call, await self._engine.start(call))

    async def _check_is_platform(self, who: Principal) -> None:
        if not await self._policy.can(who, Action.OPERATE_HUB):
            raise Refusal(ErrorCode.FORBIDDEN, "Only the operator's platform may relay calls")

    async def _new_call(
        self, who: Principal, spec: CallSpec, chain: Chain, caller: Caller, owner_reads: bool
    ) -> NewCall:
        request_id = _request_id(spec, chain.caller)
        session_id = await self._session_id(spec, chain.caller, request_id)
        attachments = spec.attachments
        if spec.file_ids:
            key = spec.agent_id, request_id
            use = FileUse(key, chain.caller.id, who.account, session_id, owner_reads)
            attachments = await self._files.attach_inputs(use, spec.file_ids)
        message = Message(
            session_id=session_id,
            request_id=request_id,
            content=spec.content,
            attachments=attachments,
            client_id=chain.caller.partition,
            with_files=spec.with_files,
            caller=caller,
            interactive=spec.interactive,
            data=spec.data,
        )
        session, context_id = spec.session, ""
        if isinstance(session, TaskContext):
            context_id = session.context_id or message.session_id
        elif isinstance(session, RelayedSession):
            message = msgspec.structs.replace(
                message, upload_url=session.upload_url, upload_token=session.upload_token
            )
        return NewCall(
            agent_id=spec.agent_id,
            caller=chain.caller,
            message=message,
            resumable=spec.resumable or spec.task is not None,
            task=spec.task,
            in_session=isinstance(session, Conversation | TaskContext),
            vocabulary=spec.vocabulary,
            depth=chain.depth,
            context_id=context_id,
            parent_id=chain.parent_id,
            owner_reads=owner_reads,
            principal=who.saved(),
            account=who.account,
            queue_for=spec.queue_for,
        )

    async def _session_id(self, spec: CallSpec, caller: CallerIds, request_id: str) -> str:
        sessions, agent_id = self._sessions, spec.agent_id
        match spec.session:
            case RelayedSession(session_id):
                return session_id
            case Conversation(key):
                return await sessions.for_conversation(agent_id, caller, key, request_id)
            case TaskContext(context_id) if context_id:
                return await sessions.for_context(agent_id, caller, context_id)
            case AgentSession(call_id) if call_id:
                return await sessions.for_agent_call(agent_id, caller.partition, call_id)
            case AgentSession():
                return f"a2a-{request_id}"
        return await sessions.for_conversation(agent_id, caller, None, request_id)

    async def _release_session(self, spec: CallSpec, call: NewCall, refusal: Refusal) -> None:
        has_claim = isinstance(spec.session, AgentSession) and spec.session.call_id
        # If the store did not answer, the call may exist after all.
        if has_claim and not isinstance(refusal, StoreUnavailable):
            await self._sessions.release_claim(spec.agent_id, call.message.session_id)

    async def _check_terms(self, who: Principal, agent: AgentRecord, call: NewCall) -> None:
        if not await self._policy.can(who, Action.DELEGATE_TO_AGENT, agent):
            raise Refusal(ErrorCode.FORBIDDEN, "The agent takes no calls from agents (allow_a2a)")
        if call.depth > (most := self._settings.max_call_depth):
            message = f"Agents may call each other {most} deep (ROOST_MAX_CALL_DEPTH)"
            raise Refusal(ErrorCode.CALL_TOO_DEEP, message)
        if all(marker in call.message.content for marker in _UPLOAD_ORDER):
            message = f"A message may not hold both {' and '.join(_UPLOAD_ORDER)}"
            raise Refusal(ErrorCode.VALIDATION_ERROR, message)

    async def _start_within_cap(self, agent: AgentRecord, call: NewCall) -> Created:
        if not (cap := agent.max_calls_per_hour):
            return await self._engine.start(call)
        refusal = f"The agent takes {cap} calls an hour (max_calls_per_hour)"
        use, created = await self._limiter.take(f"calls:{agent.id}", cap, 3600, refusal), None
        try:
            created = await self._engine.start(call)
        finally:
            if not created or created.status != "created":
                with contextlib.suppress(StoreUnavailable):
                    await self._limiter.give_back(use)
        return created


def _request_id(spec: CallSpec, caller: CallerIds) -> str:
    if isinstance(spec.session, TaskContext):
        name = f"{caller.scope} {spec.session.message_id}"
        return str(uuid.uuid5(uuid.UUID(spec.agent_id), name))
    return spec.request_id or str(uuid.uuid4())
