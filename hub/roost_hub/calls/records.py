"""Calls in the store: each one's record, and its log of chunks."""

import hashlib
import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeVar

import msgspec

from roost_hub.accounts.principal import PLATFORM, SavedPrincipal
from roost_hub.agents.instances import Instance
from roost_hub.agents.slots import AgentSlots, ScriptResult, agent_slot
from roost_hub.calls.deadlines import Deadlines
from roost_hub.calls.model import (
    CallerIds,
    ClosedQuestion,
    Ending,
    Limits,
    NewCall,
    NewTurn,
    Outcome,
    StoredQuestion,
    TaskOptions,
    Vocabulary,
    decode_logged,
)
from roost_hub.calls.states import State
from roost_hub.core.clock import to_ms
from roost_hub.core.settings import Settings
from roost_hub.store.bus import Bus
from roost_hub.store.bus_messages import CallKey, Refresh
from roost_hub.store.client import Store
from roost_hub.store.script import Binary, Script, as_bytes
from roost_protocol.events import ChunkEvent, DoneEvent
from roost_protocol.frames import Caller, Message
from roost_protocol.sse import split_events

T = TypeVar("T")

CreateStatus = Literal[
    "created", "repeated", "conflict", "busy", "queue_full", "share_full", "offline", "away"
]
"""`away` means that the agent is between sockets, or on no node that is known to be alive."""

_LONGEST_TRANSFER_ID = 128


class CallRecord(msgspec.Struct, kw_only=True):
    caller: str
    session: str
    resumable: bool
    task_json: str = msgspec.field(name="task")
    vocabulary: Vocabulary
    in_session: bool
    interactive: bool = False
    stored_state: State = msgspec.field(name="state", default="running")
    queue_position: int = 0
    started: int
    dispatched: int = 0
    seq: int
    """The number of the last chunk in the log."""
    log_gone: bool
    host: str
    """The node that its instance is on, or ""."""
    encoded_ending: str = msgspec.field(name="ending", default="")
    number: int = 0
    ended: int = 0
    context_id: str = ""

    @property
    def ending(self) -> Ending | None:
        return Ending.decode(self.encoded_ending.encode(), self.number) if self.ended else None

    @property
    def outcome(self) -> Outcome:
        return ending.outcome if (ending := self.ending) else "open"

    @property
    def state(self) -> State:
        """A call that ended in format 1 has no stored state, so the ending comes first."""
        return self.stored_state if (outcome := self.outcome) == "open" else outcome

    @property
    def task(self) -> TaskOptions | None:
        return msgspec.json.decode(self.task_json, type=TaskOptions) if self.task_json else None


class Batch(NamedTuple):
    """Consecutive chunks, as encoded events."""

    first: int
    events: list[bytes]
    size: int = 0
    """The size of the whole log with these in it."""
    held: int = 0
    questions: Sequence[StoredQuestion] = ()
    """The questions among them."""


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
    """Whose share of the queue it uses."""
    max_queued_of_account: int
    principal: bytes
    queue_for_ms: int
    live_nodes: Sequence[str]
    """It is given at once only to an instance on one of these."""
    watcher: str
    limits: Limits


class _StoredEnding(msgspec.Struct):
    event: bytes
    number: int
    outcome: Outcome
    code: str
    text: str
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
    questions: Sequence[StoredQuestion]
    known_answers: int | None
    """The answers after this many are returned."""
    ending: _StoredEnding | None


class _Ended(ScriptResult):
    host: str


class _End(Script[_Ended]):
    """End a call, unless it has ended."""

    file = "end.lua"
    request_id: str
    ending: _StoredEnding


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
    position: int
    budget: int
    watcher: str
    known_answers: int | None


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
    context_id: str | None


class CallRecords:
    def __init__(
        self, store: Store, slots: AgentSlots, deadlines: Deadlines, bus: Bus, settings: Settings
    ) -> None:
        self.page_bytes = settings.max_buffer_bytes // 4
        self.notify = slots.notify
        self._store = store
        self._slots = slots
        self._deadlines = deadlines
        self._bus = bus
        self._settings = settings
        self._limits = Limits.of(settings)

    async def create(self, call: NewCall, live_nodes: Sequence[str], watcher: str) -> Created:
        """The caller must tell the node of the instance that the call was given to."""
        settings, message, task = self._settings, call.message, call.task
        task_json = msgspec.json.encode(task) if task else b""
        turn = None
        if call.in_session:
            retention_ms = to_ms(settings.session_retention)
            turn = NewTurn.of(message.session_id, message.content, retention_ms)
        account = call.principal.user_id or PLATFORM
        # The platform is one caller that stands for many.
        share = settings.max_queued_calls_per_caller if account != PLATFORM else None
        create = _Create(
            request_id=message.request_id,
            caller=call.caller,
            origin_user_id=(message.caller and message.caller.origin_user_id) or "",
            fingerprint=_fingerprint(message, task_json),
            session_id=message.session_id,
            message=msgspec.msgpack.encode(message),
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
        append = _Append(
            request_id=key[1],
            instance_id=writer.id,
            conn=writer.conn,
            first=batch.first,
            last=batch.first + len(batch.events) - 1,
            chunks=b"".join(batch.events),
            size=batch.size,
            held=batch.held,
            questions=batch.questions,
            known_answers=known_answers,
            ending=_to_store(end) if end else None,
        )
        appended = await self._slots.run(key[0], append)
        if appended.wait_ms:
            await self._deadlines.add(key[0], appended.wait_ms)
        return appended

    async def end(self, key: CallKey, ending: Ending) -> None:
        """End a call from outside its host."""
        result = await self._slots.run(key[0], _End(key[1], _to_store(ending)))
        # The host comes first, so that the agent hears of this before it gets the next call.
        if result.ended and result.host:
            self._bus.command_later(result.host, Refresh(key))
        self.notify(key[0], result)

    async def hang_up(self, key: CallKey, node: str) -> list[str]:
        """Note that the caller has left `node`. Returns the nodes where it may still be reading."""
        return (await self._run(key[0], _HangUp(key[1], node))).nodes

    async def find(self, key: CallKey) -> CallRecord | None:
        return (await self.read(key, 0, 0)).record

    async def read(
        self,
        key: CallKey,
        position: int,
        budget: int,
        watcher: str = "",
        known_answers: int | None = None,
    ) -> Page:
        """The record, and about `budget` bytes of chunks that reach past `position`.

        The node `watcher` is told when the call starts, ends or moves to another node. With
        `known_answers`, the page has an interactive call's answers after that many.
        """
        found = await self._run(key[0], _Read(key[1], position, budget, watcher, known_answers))
        batches = []
        for entry in found.entries:
            events = split_events(as_bytes(entry.chunks))
            batches.append(Batch(entry.last - len(events) + 1, events))
        return Page(found.record, batches, found.answers)

    async def logged_text(self, key: CallKey) -> tuple[str, int]:
        """The text chunks in the log, joined, and the number of the last chunk."""
        parts, position = [], 0
        while batches := (await self.read(key, position, self.page_bytes)).batches:
            for first, events, *_ in batches:
                parts.append(text_of(events[position + 1 - first :]))
                position = first + len(events) - 1
        return "".join(parts), position

    async def message(self, key: CallKey) -> StoredMessage | None:
        """What the agent is to be sent; None once the call has ended."""
        fields = "message", "session_moved", "principal"
        encoded, moved, principal = await self._store.command("HMGET", self._key(key), *fields)
        if not encoded:
            return None
        message = msgspec.msgpack.decode(encoded, type=Message)
        return StoredMessage(
            msgspec.structs.replace(message, session_moved=moved == b"1"),
            msgspec.msgpack.decode(principal, type=SavedPrincipal) if principal else None,
        )

    async def result(self, key: CallKey) -> str:
        stored: bytes | None = await self._store.command("HGET", self._key(key), "result")
        return (stored or b"").decode()

    async def open_in_session(self, agent_id: str, session_id: str) -> list[str]:
        return (await self._run(agent_id, _ListInSession(session_id))).request_ids

    async def tasks(self, agent_id: str, listing: str, context_id: str | None) -> list[ListedCall]:
        return (await self._run(agent_id, _ListTasks(listing, context_id or None))).tasks

    async def parent(self, agent_id: str, request_id: str | None) -> Parent:
        return await self._run(agent_id, _ReadParent(request_id or None))

    def _key(self, key: CallKey) -> str:
        return self._store.key(agent_slot(key[0]), "call", key[1])

    async def _run(self, agent_id: str, script: Script[T]) -> T:
        return await self._store.run(self._store.key(agent_slot(agent_id)), script)


def text_of(events: list[bytes]) -> str:
    chunks = map(decode_logged, events)
    return "".join([c.delta for c in chunks if isinstance(c, ChunkEvent) and c.is_text])


def _fingerprint(message: Message, task_json: bytes) -> str:
    """What makes a request a repeat. It is stored, so what it covers must not change."""
    caller = message.caller and Caller(message.caller.user_id, message.caller.agent_id)
    encoded = msgspec.msgpack.encode(
        msgspec.structs.replace(message, caller=caller, interactive=False)
    )
    return hashlib.sha256(encoded + task_json).hexdigest()


def _to_store(ending: Ending) -> _StoredEnding:
    event, transfer_id = ending.event, None
    code = "done" if isinstance(event, DoneEvent) else event.code
    offer = event.file_transfer_offer if isinstance(event, DoneEvent) else None
    if offer and 0 < len(offer.transfer_id) <= _LONGEST_TRANSFER_ID:
        transfer_id = offer.transfer_id
    text = ending.result or ""
    return _StoredEnding(ending.encoded, ending.number, ending.outcome, code, text, transfer_id)
