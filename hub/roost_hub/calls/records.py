"""Calls in the store: each one's record, and its log of chunks."""

import hashlib
from typing import Any, Literal, NamedTuple

import msgspec

from roost_hub.agents.slots import AgentSlots, ScriptResult
from roost_hub.calls.model import Ending, NewCall, Outcome, Progress, TaskOptions, Vocabulary
from roost_hub.core.clock import to_ms
from roost_hub.core.settings import Settings
from roost_hub.store.bus_messages import CallKey
from roost_hub.store.client import Argument, Store
from roost_hub.store.old_script import Script
from roost_protocol.events import ChunkEvent
from roost_protocol.frames import Message
from roost_protocol.sse import decode_event, split_events

_CREATE = Script("calls/create")
_ADOPT = Script("calls/adopt")
_APPEND = Script("calls/append")
_READ = Script("calls/read")
_FIELD = Script("calls/read_field")
_IN_SESSION = Script("calls/list_in_session")
_DEPTH = Script("calls/read_parent")
_LISTED = Script("calls/list_tasks")

_LONGEST_QUESTION = 262_144  # As much as history keeps.
_LONGEST_TITLE = 60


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
    event: str = msgspec.field(name="ending", default="")
    number: int = 0
    ended: int = 0
    context_id: str = ""
    outcome: Outcome = "open"
    """Kept only for a call with a `context_id`."""

    @property
    def ending(self) -> Ending | None:
        return Ending(self.event.encode(), self.number) if self.ended else None

    @property
    def task(self) -> TaskOptions | None:
        return msgspec.json.decode(self.task_json, type=TaskOptions) if self.task_json else None


class ListedCall(NamedTuple):
    request_id: str
    changed_us: int
    outcome: Outcome


class Batch(NamedTuple):
    """Consecutive chunks, as encoded events."""

    first: int
    events: list[bytes]
    size: int = 0
    """The size of the whole log with these in it."""
    held: int = 0


class Appended(ScriptResult):
    status: Literal["written", "ended", "fenced"]
    node: str = ""


class _Adoption(ScriptResult):
    call: Progress | None = None


class CallRecords:
    def __init__(self, store: Store, slots: AgentSlots, settings: Settings) -> None:
        self.page_bytes = settings.max_buffer_bytes // 4
        self.tell_readers = slots.tell_readers
        self._store = store
        self._slots = slots
        self._settings = settings

    async def create(self, call: NewCall, expected_node: str, watcher: str) -> str:
        """One of: created, repeated, conflict, busy, offline, away (not on `expected_node`)."""
        settings, task = self._settings, call.task
        message = msgspec.msgpack.encode(call.message)
        task_json = msgspec.json.encode(task) if task else b""
        question = call.message.content[:_LONGEST_QUESTION] if call.in_session else ""
        outcome: bytes = await self._run(
            _CREATE,
            call.key,
            expected_node,
            watcher,
            call.caller,
            hashlib.sha256(message + task_json).hexdigest(),
            call.message.session_id,
            message,
            task_json,
            int(call.resumable),
            int(bool(task and task.callback_url)),
            to_ms(settings.result_retention if task else settings.log_retention),
            to_ms(settings.log_retention),
            settings.max_open_calls,
            settings.max_open_calls_v1,
            call.depth,
            call.vocabulary,
            question,
            title_for(question),
            to_ms(settings.session_retention),
            call.context_id,
        )
        return outcome.decode()

    async def adopt(self, key: CallKey, conn: int) -> Progress | None:
        adoption = await self._slots.run(_ADOPT, _Adoption, *key, conn)
        self.tell_readers(key[0], adoption)
        return adoption.call

    async def append(self, key: CallKey, conn: int, batch: Batch, end: Ending | None) -> Appended:
        """Fenced by `conn`. Of all who offer an ending, one succeeds. Safe to repeat."""
        last = batch.first + len(batch.events) - 1
        chunks = batch.first, last, b"".join(batch.events), batch.size, batch.held
        ending = (end.event, end.number, end.result or "") if end else ("", 0, "")
        return await self._slots.run(_APPEND, Appended, *key, conn, *chunks, *ending)

    async def end(self, key: CallKey, ending: Ending) -> str | None:
        """End a call from outside its host. Returns the agent's node if it was still open."""
        outcome = await self.append(key, 0, Batch(1, []), ending)
        self.tell_readers(key[0], outcome)
        return outcome.node or None if outcome.ended else None

    async def find(self, key: CallKey) -> CallRecord | None:
        return (await self.read(key, 0, 0))[0]

    async def read(
        self, key: CallKey, position: int, budget: int, watcher: str = ""
    ) -> tuple[CallRecord | None, list[Batch]]:
        """The record, and about `budget` bytes of chunks that reach past `position`.

        The node `watcher` is told when the call ends or moves to another node.
        """
        reply = await self._run(_READ, key, position, budget, watcher)
        if not reply:
            return None, []
        batches = []
        for last, joined in zip(reply[1::2], reply[2::2], strict=True):
            events = split_events(joined)
            batches.append(Batch(int(last) - len(events) + 1, events))
        return msgspec.json.decode(reply[0], type=CallRecord, strict=False), batches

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
        stored = await self._run(_FIELD, key, "message")
        return msgspec.msgpack.decode(stored, type=Message) if stored else None

    async def result(self, key: CallKey) -> str:
        stored: bytes | None = await self._run(_FIELD, key, "result")
        return stored.decode() if stored else ""

    async def open_in_session(self, agent_id: str, session_id: str) -> list[str]:
        ids = await self._store.run_positional(
            _IN_SESSION, self._store.keys.agent(agent_id), session_id
        )
        return [request_id.decode() for request_id in ids]

    async def listed(self, agent_id: str, caller: str, context_id: str | None) -> list[ListedCall]:
        """A caller's A2A tasks, the last to change first."""
        slot = self._store.keys.agent(agent_id)
        rows = await self._store.run_positional(_LISTED, slot, caller, context_id or "")
        return [ListedCall(call.decode(), at, outcome.decode()) for call, at, outcome in rows]

    async def depth_of(self, agent_id: str, parent_request_id: str | None) -> int:
        """The depth of the open call that an agent names, or else of its deepest."""
        return int(await self._run(_DEPTH, (agent_id, parent_request_id or "")))

    async def _run(self, script: Script, key: CallKey, *arguments: Argument) -> Any:
        return await self._store.run_positional(
            script, self._store.keys.agent(key[0]), key[1], *arguments
        )


def title_for(question: str) -> str:
    return " ".join(question[: 10 * _LONGEST_TITLE].split())[:_LONGEST_TITLE]


def text_of(events: list[bytes]) -> str:
    chunks = map(decode_event, events)
    return "".join([c.delta for c in chunks if isinstance(c, ChunkEvent) and c.is_text])
