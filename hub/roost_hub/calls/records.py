"""Calls in the store: creating them, writing and reading their logs, and ending them."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeVar

import msgspec

from roost_hub.accounts.principal import PLATFORM, SavedPrincipal
from roost_hub.agents.instances import Instance
from roost_hub.agents.slots import AgentSlots, ScriptResult, agent_slot
from roost_hub.calls.content import text_pieces
from roost_hub.calls.deadlines import Deadlines
from roost_hub.calls.messages import Messages, StagedMessage
from roost_hub.calls.model import (
    Batch,
    CallerIds,
    ClosedQuestion,
    Ending,
    Limits,
    NewCall,
    NewTurn,
    Outcome,
    StoredQuestion,
    Vocabulary,
)
from roost_hub.calls.record import CallHandle, CallRecord
from roost_hub.calls.reply import RESET_MARK
from roost_hub.calls.states import State
from roost_hub.core.clock import to_ms
from roost_hub.core.settings import Settings
from roost_hub.store.bus import Bus
from roost_hub.store.bus_messages import CallKey, Refresh
from roost_hub.store.client import Store
from roost_hub.store.script import Binary, Script, as_bytes
from roost_protocol.events import DoneEvent
from roost_protocol.frames import Caller, Message, Usage
from roost_protocol.sse import split_events

T = TypeVar("T")

CreateStatus = Literal[
    "created",
    "repeated",
    "conflict",
    "busy",
    "queue_full",
    "share_full",
    "over_quota",
    "offline",
    "away",
]
"""`away` means that the agent is between sockets, or on no node that is known to be alive."""

_LONGEST_TRANSFER_ID = 128
_LONGEST_CODE = 64  # In the record. The ending itself has the whole of it.


class Assignment(msgspec.Struct):
    """The instance that a new call was given to."""

    instance_id: str
    node: str
    conn: int
    position: int
    previous: int
    """The position of the instance's last open call before this one, or 0."""
    session_moved: bool = False


class Created(ScriptResult):
    status: CreateStatus
    ref: str = ""
    state: State = "running"
    assignment: Assignment | None = None
    wait_ms: int | None = None
    """How long it may stay in the queue, if it is there."""


class _Create(Script[Created]):
    """Record a call with its turn and its statistics, and give it to an instance or queue it."""

    file = "create.lua"
    request_id: str
    caller: CallerIds
    origin_user_id: str
    fingerprint: str
    session_id: str
    message: bytes
    message_blob: str | None
    message_bytes: int
    allowance: int | None
    """What the account's calls to this agent may come to, in bytes."""
    calling_agent: str | None
    parent_id: str | None
    end_user: str | None
    owner_reads: bool
    task: bytes
    resumable: bool
    report: bool
    """Whether its end is to be put in the outbox."""
    keep_ms: int
    keep_log_ms: int
    depth: int
    vocabulary: Vocabulary
    context_id: str
    turn: NewTurn | None
    interactive: bool
    account: str
    """Whose quota and share of the queue it uses."""
    max_queued_of_account: int
    principal: bytes
    queue_for_ms: int
    live_nodes: Sequence[str]
    """It is given at once only to an instance on one of these."""
    watcher: str
    limits: Limits


class _Result(msgspec.Struct):
    """An agent's own result, of which all but the last piece have been staged."""

    pieces: int
    last_piece: str
    size: int


class _StageResult(Script[None]):
    file = "stage_result.lua"
    request_id: str
    instance_id: str
    index: int
    piece: str


class StoredEnding(msgspec.Struct):
    event: bytes
    number: int
    outcome: Outcome
    code: str
    usage: Usage | None
    result: _Result | None
    transfer_id: str | None
    """The transfer that the agent offers, which becomes the caller's."""


class Appended(ScriptResult):
    status: Literal["written", "ended", "fenced"]
    answers: tuple[ClosedQuestion, ...] = ()
    wait_ms: int | None = None
    """Until the first of its open questions times out."""


class _Append(Script[Appended]):
    """Add chunks to a call's log, and perhaps end it, unless `conn` is fenced. Safe to repeat."""

    file = "append.lua"
    request_id: str
    instance_id: str
    conn: int
    first: int
    last: int
    chunks: bytes
    size: int
    held: int
    has_reset: bool
    questions: Sequence[StoredQuestion]
    known_answers: int | None
    """The answers after this many are returned."""
    ending: StoredEnding | None


class _Ended(ScriptResult):
    host: str


class _End(Script[_Ended]):
    """End a call, unless it has ended."""

    file = "end.lua"
    request_id: str
    ending: StoredEnding


class _LogEntry(msgspec.Struct):
    last: int
    chunks: Binary


class _Found(msgspec.Struct):
    record: CallRecord | None = None
    entries: tuple[_LogEntry, ...] = ()
    answers: tuple[ClosedQuestion, ...] = ()


class Page(NamedTuple):
    record: CallRecord | None
    batches: list[Batch]
    answers: Sequence[ClosedQuestion]


class StoredMessage(NamedTuple):
    message: Message
    principal: SavedPrincipal | None
    """Set if the call has waited in the queue."""


class _Read(Script[_Found]):
    """Read a record together with a page of its log, and note `watcher` if the call is open."""

    file = "read.lua"
    request_id: str
    ref: str | None = None
    caller_id: str | None = None
    """Without `ref`, this caller's call is preferred to the latest one with the id."""
    position: int = 0
    budget: int = 0
    watcher: str = ""
    known_answers: int | None = None


class _LinkChild(Script[None]):
    """Note a call that an agent made for this one, unless this one has been archived."""

    file = "link_child.lua"
    request_id: str
    line: str


class _Remaining(msgspec.Struct):
    nodes: list[str]


class _HangUp(Script[_Remaining]):
    """Remove a node from those on which the caller has made or repeated a call."""

    file = "hang_up.lua"
    request_id: str
    node: str


class Parent(msgspec.Struct):
    depth: int
    partition: str | None = None
    """None if the call is not on record, or was stored without one."""
    origin_user_id: str | None = None


class _ReadParent(Script[Parent]):
    """Read the call that an agent names, or else only the depth of its deepest open call."""

    file = "read_parent.lua"
    request_id: str | None


class _RequestIds(msgspec.Struct):
    request_ids: list[str]


class _ListInSession(Script[_RequestIds]):
    """List the open calls of a session."""

    file = "list_in_session.lua"
    session_id: str


class ListedCall(msgspec.Struct):
    request_id: str
    changed_us: int
    outcome: Outcome


class _Tasks(msgspec.Struct):
    tasks: list[ListedCall]


class _ListTasks(Script[_Tasks]):
    """List a caller's A2A tasks, in one context or in all."""

    file = "list_tasks.lua"
    listing: str
    caller_id: str
    context_id: str | None


class CallRecords:
    def __init__(
        self,
        store: Store,
        slots: AgentSlots,
        deadlines: Deadlines,
        messages: Messages,
        bus: Bus,
        settings: Settings,
    ) -> None:
        self.page_bytes = settings.max_buffer_bytes // 4
        self.notify = slots.notify
        self._store = store
        self._slots = slots
        self._deadlines = deadlines
        self._messages = messages
        self._bus = bus
        self._settings = settings
        self._limits = Limits.of(settings)

    async def create(
        self,
        call: NewCall,
        staged: StagedMessage,
        allowance: int | None,
        live_nodes: Sequence[str],
        watcher: str,
    ) -> Created:
        """The caller must tell the node of the instance that the call was given to."""
        settings, message, task = self._settings, call.message, call.task
        task_json = msgspec.json.encode(task) if task else b""
        turn = None
        if call.in_session:
            retention_ms = to_ms(settings.session_retention)
            turn = NewTurn.of(message.session_id, message.content, retention_ms)
        account, caller = call.account, message.caller or Caller()
        # The platform is one caller that stands for many.
        share = settings.max_queued_calls_per_caller if account != PLATFORM else None
        create = _Create(
            request_id=message.request_id,
            caller=call.caller,
            origin_user_id=caller.origin_user_id or "",
            fingerprint=staged.fingerprint,
            session_id=message.session_id,
            message=staged.inline,
            message_blob=staged.blob_id,
            message_bytes=staged.size,
            allowance=allowance,
            calling_agent=caller.agent_id,
            parent_id=call.parent_id,
            end_user=caller.end_user,
            owner_reads=call.owner_reads,
            task=task_json,
            resumable=call.resumable,
            report=bool(task and task.callback_url),
            keep_ms=to_ms(settings.result_retention if task else settings.log_retention),
            keep_log_ms=to_ms(settings.log_retention),
            depth=call.depth,
            vocabulary=call.vocabulary,
            context_id=call.context_id,
            turn=turn,
            interactive=message.interactive,
            account=account,
            max_queued_of_account=share or settings.max_queued_calls,
            principal=msgspec.msgpack.encode(call.principal),
            queue_for_ms=math.ceil(call.queue_for * 1000),
            live_nodes=live_nodes,
            watcher=watcher,
            limits=self._limits,
        )
        created = await self._slots.run(call.agent_id, create)
        self.notify(call.agent_id, created)
        if created.wait_ms:
            await self._deadlines.add(call.agent_id, created.wait_ms)
        return created

    async def append(
        self,
        key: CallKey,
        writer: Instance,
        batch: Batch,
        end: Ending | None,
        known_answers: int | None = None,
    ) -> Appended:
        """Of all who offer an ending, one succeeds. The caller must pass the result to `notify`."""
        chunks, pieces = b"".join(batch.events), list(text_pieces((end and end.result) or ""))
        for index, piece in enumerate(pieces[:-1]):
            await self._run(key[0], _StageResult(key[1], writer.id, index, piece))
        append = _Append(
            request_id=key[1],
            instance_id=writer.id,
            conn=writer.conn,
            first=batch.first,
            last=batch.first + len(batch.events) - 1,
            chunks=chunks,
            size=batch.size,
            held=batch.held,
            has_reset=RESET_MARK in chunks,
            questions=batch.questions,
            known_answers=known_answers,
            ending=to_store(end, pieces) if end else None,
        )
        appended = await self._slots.run(key[0], append)
        if appended.wait_ms:
            await self._deadlines.add(key[0], appended.wait_ms)
        return appended

    async def end(self, key: CallKey, ending: Ending) -> None:
        """End a call from outside its host."""
        result = await self._slots.run(key[0], _End(key[1], to_store(ending)))
        # The host comes first, so that the agent hears of this before it gets the next call.
        if result.ended and result.host:
            self._bus.command_later(result.host, Refresh(key))
        self.notify(key[0], result)

    async def hang_up(self, key: CallKey, node: str) -> list[str]:
        """Note that the caller has left `node`. Returns the nodes where it may still be reading."""
        return (await self._run(key[0], _HangUp(key[1], node))).nodes

    async def find(self, key: CallKey, caller_id: str | None = None) -> CallRecord | None:
        """The call that `caller_id` made with this request id, or else the latest that has it."""
        return (await self._read(key[0], _Read(key[1], caller_id=caller_id))).record

    async def reread(self, record: CallRecord) -> CallRecord | None:
        return (await self.read(record.handle, 0, 0)).record

    async def read(
        self,
        call: CallHandle,
        position: int,
        budget: int,
        watcher: str = "",
        known_answers: int | None = None,
    ) -> Page:
        """The record, and about `budget` bytes of the chunks in the store that are past `position`.

        The node `watcher` is told when the call starts, ends or moves to another node. With
        `known_answers`, the page has an interactive call's answers after that many.
        """
        read = _Read(call.key[1], call.ref, None, position, budget, watcher, known_answers)
        return await self._read(call.key[0], read)

    async def _read(self, agent_id: str, script: _Read) -> Page:
        found = await self._run(agent_id, script)
        if found.record:
            found.record.agent_id = agent_id
        batches = []
        for entry in found.entries:
            events = split_events(as_bytes(entry.chunks))
            batches.append(Batch(entry.last - len(events) + 1, events))
        return Page(found.record, batches, found.answers)

    async def message(self, key: CallKey) -> StoredMessage | None:
        """What the agent is to be sent; None once the call has ended."""
        names = "ref", "ended", "message", "message_blob", "session_moved", "principal"
        fields = await self._store.command("HMGET", self._key(key), *names)
        ref, ended, inline, blob_id, moved, principal = fields
        if ended or not ref:
            return None
        message = await self._messages.decode(key[0], inline, blob_id)
        return StoredMessage(
            msgspec.structs.replace(message, session_moved=moved == b"1"),
            msgspec.msgpack.decode(principal, type=SavedPrincipal) if principal else None,
        )

    async def link_child(self, parent: CallKey, child: CallKey) -> None:
        await self._run(parent[0], _LinkChild(parent[1], f"{child[0]} {child[1]}\n"))

    async def open_in_session(self, agent_id: str, session_id: str) -> list[str]:
        return (await self._run(agent_id, _ListInSession(session_id))).request_ids

    async def tasks(
        self, agent_id: str, listing: str, caller_id: str, context_id: str | None
    ) -> list[ListedCall]:
        return (await self._run(agent_id, _ListTasks(listing, caller_id, context_id or None))).tasks

    async def parent(self, agent_id: str, request_id: str | None) -> Parent:
        return await self._run(agent_id, _ReadParent(request_id or None))

    def _key(self, key: CallKey) -> str:
        return self._store.key(agent_slot(key[0]), "call", key[1])

    async def _run(self, agent_id: str, script: Script[T]) -> T:
        return await self._store.run(self._store.key(agent_slot(agent_id)), script)


def to_store(ending: Ending, result_pieces: Sequence[str] = ()) -> StoredEnding:
    event, transfer_id, result = ending.event, None, None
    offer = event.file_transfer_offer if isinstance(event, DoneEvent) else None
    if offer and 0 < len(offer.transfer_id) <= _LONGEST_TRANSFER_ID:
        transfer_id = offer.transfer_id
    if result_pieces:
        size = sum(len(piece.encode()) for piece in result_pieces)
        result = _Result(len(result_pieces), result_pieces[-1], size)
    return StoredEnding(
        event=ending.encoded,
        number=ending.number,
        outcome=ending.outcome,
        code="done" if isinstance(event, DoneEvent) else event.code[:_LONGEST_CODE],
        usage=event.usage,
        result=result,
        transfer_id=transfer_id,
    )
