"""Calls in the store: each one's record, and its log of chunks."""

import hashlib
from typing import Literal, NamedTuple, TypeVar

import msgspec

from roost_hub.agents.presence import Progress
from roost_hub.agents.slots import AgentSlots, ScriptResult, agent_slot
from roost_hub.calls.model import (
    CallerIds,
    Ending,
    NewCall,
    NewTurn,
    Outcome,
    TaskOptions,
    Vocabulary,
)
from roost_hub.core.clock import to_ms
from roost_hub.core.settings import Settings
from roost_hub.store.bus_messages import CallKey
from roost_hub.store.client import Store
from roost_hub.store.script import Binary, Script, as_bytes
from roost_protocol.events import ChunkEvent, DoneEvent
from roost_protocol.frames import Caller, Message
from roost_protocol.sse import decode_event, split_events

T = TypeVar("T")

CreateStatus = Literal["created", "repeated", "conflict", "busy", "offline", "away"]
"""`away` means that the agent is between sockets, or not on the node that was expected."""

_LONGEST_TRANSFER_ID = 128


class CallRecord(msgspec.Struct, kw_only=True):
    caller: str
    session: str
    resumable: bool
    task_json: str = msgspec.field(name="task")
    vocabulary: Vocabulary
    started: int
    seq: int
    """The number of the last chunk in the log."""
    log_gone: bool
    host: str
    """The node that the agent is on, or ""."""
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
    def task(self) -> TaskOptions | None:
        return msgspec.json.decode(self.task_json, type=TaskOptions) if self.task_json else None


class Batch(NamedTuple):
    """Consecutive chunks, as encoded events."""

    first: int
    events: list[bytes]
    size: int = 0
    """The size of the whole log with these in it."""
    held: int = 0


class _Created(msgspec.Struct):
    status: CreateStatus


class _Create(Script[_Created]):
    """Record a call, with its turn and its statistics, if its id is free and its agent has room."""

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
    expected_node: str
    watcher: str
    most_open: int
    most_open_v1: int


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
    node: str = ""


class _Append(Script[Appended]):
    """Add chunks to a call's log, and perhaps end it, unless `conn` is fenced. Safe to repeat."""

    file = "append.lua"
    request_id: str
    conn: int
    first: int
    last: int
    chunks: bytes
    size: int
    held: int
    ending: _StoredEnding | None


class _Adopted(ScriptResult):
    call: Progress | None = None


class _Adopt(Script[_Adopted]):
    """Give the agent's node an open call that it has not seen, or end it if it cannot start."""

    file = "adopt.lua"
    request_id: str
    conn: int


class _LogEntry(msgspec.Struct):
    last: int
    chunks: Binary


class _Found(msgspec.Struct):
    record: CallRecord | None = None
    entries: tuple[_LogEntry, ...] = ()


class _Read(Script[_Found]):
    """Read a record together with a page of its log, and note `watcher` if the call is open."""

    file = "read.lua"
    request_id: str
    position: int
    budget: int
    watcher: str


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
    def __init__(self, store: Store, slots: AgentSlots, settings: Settings) -> None:
        self.page_bytes = settings.max_buffer_bytes // 4
        self.notify_readers = slots.notify_readers
        self._store = store
        self._slots = slots
        self._settings = settings

    async def create(self, call: NewCall, expected_node: str, watcher: str) -> CreateStatus:
        settings, message, task = self._settings, call.message, call.task
        task_json = msgspec.json.encode(task) if task else b""
        turn = None
        if call.in_session:
            retention_ms = to_ms(settings.session_retention)
            turn = NewTurn.of(message.session_id, message.content, retention_ms)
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
            expected_node=expected_node,
            watcher=watcher,
            most_open=settings.max_open_calls,
            most_open_v1=settings.max_open_calls_v1,
        )
        return (await self._run(call.agent_id, create)).status

    async def adopt(self, key: CallKey, conn: int) -> Progress | None:
        result = await self._slots.run(key[0], _Adopt(key[1], conn))
        self.notify_readers(key[0], result)
        return result.call

    async def append(self, key: CallKey, conn: int, batch: Batch, end: Ending | None) -> Appended:
        """Of all who offer an ending, one succeeds. The caller must notify the readers."""
        last, chunks = batch.first + len(batch.events) - 1, b"".join(batch.events)
        ending = _to_store(end) if end else None
        append = _Append(key[1], conn, batch.first, last, chunks, batch.size, batch.held, ending)
        return await self._slots.run(key[0], append)

    async def end(self, key: CallKey, ending: Ending) -> str | None:
        """End a call from outside its host. Returns the agent's node if it was still open."""
        result = await self.append(key, 0, Batch(1, []), ending)
        self.notify_readers(key[0], result)
        return result.node or None if result.ended else None

    async def hang_up(self, key: CallKey, node: str) -> list[str]:
        """Note that the caller has left `node`. Returns the nodes where it may still be reading."""
        return (await self._run(key[0], _HangUp(key[1], node))).nodes

    async def find(self, key: CallKey) -> CallRecord | None:
        return (await self.read(key, 0, 0))[0]

    async def read(
        self, key: CallKey, position: int, budget: int, watcher: str = ""
    ) -> tuple[CallRecord | None, list[Batch]]:
        """The record, and about `budget` bytes of chunks that reach past `position`.

        The node `watcher` is told when the call ends or moves to another node.
        """
        found = await self._run(key[0], _Read(key[1], position, budget, watcher))
        batches = []
        for entry in found.entries:
            events = split_events(as_bytes(entry.chunks))
            batches.append(Batch(entry.last - len(events) + 1, events))
        return found.record, batches

    async def logged_text(self, key: CallKey) -> tuple[str, int]:
        """The text chunks in the log, joined, and the number of the last chunk."""
        parts, position = [], 0
        while batches := (await self.read(key, position, self.page_bytes))[1]:
            for first, events, *_ in batches:
                parts.append(text_of(events[position + 1 - first :]))
                position = first + len(events) - 1
        return "".join(parts), position

    async def message(self, key: CallKey) -> Message | None:
        """What the agent is to be sent; None once the call has ended."""
        stored = await self._field(key, "message")
        return msgspec.msgpack.decode(stored, type=Message) if stored else None

    async def result(self, key: CallKey) -> str:
        return (await self._field(key, "result") or b"").decode()

    async def open_in_session(self, agent_id: str, session_id: str) -> list[str]:
        return (await self._run(agent_id, _ListInSession(session_id))).request_ids

    async def tasks(self, agent_id: str, listing: str, context_id: str | None) -> list[ListedCall]:
        return (await self._run(agent_id, _ListTasks(listing, context_id or None))).tasks

    async def parent(self, agent_id: str, request_id: str | None) -> Parent:
        return await self._run(agent_id, _ReadParent(request_id or None))

    async def _field(self, key: CallKey, name: str) -> bytes | None:
        call = self._store.key(agent_slot(key[0]), "call", key[1])
        stored: bytes | None = await self._store.command("HGET", call, name)
        return stored

    async def _run(self, agent_id: str, script: Script[T]) -> T:
        return await self._store.run(self._store.key(agent_slot(agent_id)), script)


def text_of(events: list[bytes]) -> str:
    chunks = map(decode_event, events)
    return "".join([c.delta for c in chunks if isinstance(c, ChunkEvent) and c.is_text])


def _fingerprint(message: Message, task_json: bytes) -> str:
    """What makes a request a repeat. It is stored, so what it covers must not change."""
    caller = message.caller and Caller(message.caller.user_id, message.caller.agent_id)
    encoded = msgspec.msgpack.encode(msgspec.structs.replace(message, caller=caller))
    return hashlib.sha256(encoded + task_json).hexdigest()


def _to_store(ending: Ending) -> _StoredEnding:
    event, transfer_id = ending.event, None
    code = "done" if isinstance(event, DoneEvent) else event.code
    offer = event.file_transfer_offer if isinstance(event, DoneEvent) else None
    if offer and 0 < len(offer.transfer_id) <= _LONGEST_TRANSFER_ID:
        transfer_id = offer.transfer_id
    text = ending.result or ""
    return _StoredEnding(ending.encoded, ending.number, ending.outcome, code, text, transfer_id)
