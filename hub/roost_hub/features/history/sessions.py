"""Reading and deleting sessions. The call scripts write them; see calls/history.lua."""

import asyncio
import contextlib
import functools
from typing import TypeVar

import msgspec

from roost_hub.accounts.agent_service import AgentService
from roost_hub.accounts.principal import Principal
from roost_hub.accounts.storage import StorageQuota
from roost_hub.agents.slots import AgentSlots, ScriptResult, agent_slot
from roost_hub.calls.content import MAX_HISTORY_TEXT, start_of
from roost_hub.calls.model import CallerIds, Ending, NewTurn
from roost_hub.calls.partitions import Partitions
from roost_hub.calls.record import CallRecord
from roost_hub.calls.records import StoredEnding, to_store
from roost_hub.calls.sessions import no_such_session
from roost_hub.calls.states import status_of
from roost_hub.calls.transcript import ContentGone, Transcripts
from roost_hub.core.clock import iso, to_ms
from roost_hub.core.fields import EndUser, Identifier
from roost_hub.core.settings import Settings
from roost_hub.store.client import Store
from roost_hub.store.script import Script
from roost_protocol.calls import History, Turn
from roost_protocol.events import DoneEvent, ErrorEvent
from roost_protocol.frames import FileEntry, Message

T = TypeVar("T")

_TURNS_AT_ONCE = 4


class Session(msgspec.Struct):
    session_key: str
    title: str
    last_active_at: str
    is_active: bool


class SessionFiles(msgspec.Struct, omit_defaults=True):
    session_key: str | None
    files: list[FileEntry]
    updated_at: str | None = None


class PartitionFilter(msgspec.Struct, kw_only=True):
    """Narrows history to the partition that a call with these fields would have."""

    parent_request_id: Identifier | None = None
    end_user: EndUser | None = None


class _StoredSession(msgspec.Struct):
    key: str
    title: str
    last_active: int
    is_active: bool


class _Sessions(msgspec.Struct):
    sessions: list[_StoredSession]


class _ListSessions(Script[_Sessions]):
    """Read a page of a list of sessions, newest first."""

    file = "list_sessions.lua"
    caller_id: str
    listing: str
    partition: str | None
    offset: int
    limit: int


class _Turns(msgspec.Struct):
    total: int
    turns: list[CallRecord]


class _ReadTurns(Script[_Turns | None]):
    """Read a page of a session's turns. None if it does not exist."""

    file = "read_turns.lua"
    caller_id: str
    session_key: str
    partition: str | None
    offset: int
    limit: int
    retention_ms: int
    before_ref: str | None = None
    """Leaves out this turn and those after it."""


class _Deleted(ScriptResult):
    existed: bool
    has_more: bool
    bytes: int
    """What the account's calls to the agent now come to."""


class _DeleteSession(Script[_Deleted]):
    """Erase a batch of a session's turns, and after the last batch delete the session."""

    file = "delete_session.lua"
    account: str
    caller_id: str
    session_key: str


class _AddTurn(Script[ScriptResult]):
    """Add a turn that has ended to a session, unless it is there already."""

    file = "add_turn.lua"
    caller: CallerIds
    request_id: str
    turn: NewTurn
    message: bytes
    reply: str
    ending: StoredEnding


class SessionHistory:
    """A principal reaches only its own sessions, since their keys hold its caller id."""

    def __init__(
        self,
        store: Store,
        slots: AgentSlots,
        transcripts: Transcripts,
        agents: AgentService,
        partitions: Partitions,
        quota: StorageQuota,
        settings: Settings,
    ) -> None:
        self._store = store
        self._slots = slots
        self._transcripts = transcripts
        self._quota = quota
        self._page_bytes = settings.max_buffer_bytes
        self._agents = agents
        self._partitions = partitions
        self._retention_ms = to_ms(settings.session_retention)

    async def partition_for(self, who: Principal, wanted: PartitionFilter) -> str | None:
        """The `partition` to pass to the methods that read. None stands for all of them."""
        parent_id = wanted.parent_request_id if who.agent_id else None
        if not (parent_id or wanted.end_user):
            return None
        return (await self._partitions.chain_of(who, parent_id, wanted.end_user)).caller.partition

    async def sessions(
        self, who: Principal, agent_id: str, offset: int, limit: int, partition: str | None = None
    ) -> list[Session]:
        page = _ListSessions(who.require_caller_id(), who.listing_id(), partition, offset, limit)
        found = (await self._run(agent_id, page)).sessions
        if not found:  # Whoever has sessions still sees them after losing access to the agent.
            await self._agents.callable(who, agent_id)
        return [Session(s.key, s.title, iso(s.last_active), s.is_active) for s in found]

    async def turns(
        self,
        who: Principal,
        agent_id: str,
        key: str,
        offset: int,
        limit: int,
        partition: str | None = None,
    ) -> History:
        """The page ends early once its texts have used up ROOST_MAX_BUFFER_BYTES."""
        found = await self._read_turns(who, agent_id, key, partition, offset, limit)
        return await self._page(key, found, offset)

    async def turns_before(self, call: CallRecord, offset: int, limit: int) -> History:
        """What the agent of an open call may know of that call's session."""
        read = _ReadTurns(
            call.caller, call.session, None, offset, limit, self._retention_ms, call.ref
        )
        found = await self._load(call.agent_id, read) if call.in_session else None
        return await self._page(call.session, found or _Turns(0, []), offset)

    async def files(
        self, who: Principal, agent_id: str, key: str | None, partition: str | None
    ) -> SessionFiles:
        """The files that a session's last completed turn listed. By default, the newest session."""
        if key is None:
            if not (newest := await self.sessions(who, agent_id, 0, 1, partition)):
                return SessionFiles(None, [])
            key = newest[0].session_key
        read = functools.partial(self._read_turns, who, agent_id, key, partition)
        for offset in reversed(range((await read(0, 0)).total)):
            for record in (await read(offset, 1)).turns:
                if record.state == "completed":
                    await self._transcripts.of(record).complete(record)
                    done = record.ending.event if record.ending else None
                    listed = done.files if isinstance(done, DoneEvent) else ()
                    return SessionFiles(key, list(listed), iso(record.ended))
        return SessionFiles(key, [])

    async def delete(self, who: Principal, agent_id: str, key: str) -> None:
        """The content of its calls goes, and what that took of the quota is free on return."""
        if not await self._delete(who.account, who.require_caller_id(), agent_id, key):
            raise no_such_session()

    async def delete_idle(self, who: Principal, agent_id: str, since_ms: int) -> int:
        """Delete the sessions that an account pays for, also its agents'. Returns their number."""
        user, deleted = who.user_id, 0
        delegated = await self._store.fields(
            self._store.key(agent_slot(agent_id), "listings", user)
        )
        callers_by_listing = {user: user, **delegated}
        for listing, caller_id in callers_by_listing.items():
            sessions = self._store.key(agent_slot(agent_id), "sessions", listing)
            idle = "ZRANGE", sessions, 0, since_ms * 1000 + 999, "BYSCORE", "LIMIT", 0, 100
            while keys := await self._store.command(*idle):
                for key in keys:
                    deleted += await self._delete(user, caller_id, agent_id, key.decode())
                await self._store.command("ZREM", sessions, *keys)  # Also those that had expired.
        return deleted

    async def _delete(self, account: str, caller_id: str, agent_id: str, key: str) -> bool:
        delete = _DeleteSession(account, caller_id, key)
        if not (deleted := await self._slots.run(agent_id, delete)).existed:
            return False
        while deleted.has_more:
            deleted = await self._slots.run(agent_id, delete)
        await self._slots.publish_events(agent_id)
        await self._quota.report(account, agent_id, deleted.bytes)
        return True

    async def add_turn(
        self,
        who: Principal,
        agent_id: str,
        key: str,
        request_id: str,
        message: str,
        title: str | None,
        ending: Ending,
    ) -> None:
        """Record a turn that ran outside any session of the hub's, such as a relayed task."""
        caller_id = who.require_caller_id()
        caller = CallerIds(caller_id, caller_id, who.listing_id())
        turn = NewTurn.of(key, message, self._retention_ms, title)
        stored = msgspec.msgpack.encode(Message(key, request_id, message[:MAX_HISTORY_TEXT], ()))
        reply = (ending.result or "")[:MAX_HISTORY_TEXT]
        add = _AddTurn(caller, request_id, turn, stored, reply, to_store(ending))
        await self._slots.run(agent_id, add)

    async def _page(self, key: str, found: _Turns, offset: int) -> History:
        turns, room = list[Turn](), self._page_bytes
        while room > 0 and (records := found.turns[len(turns) : len(turns) + _TURNS_AT_ONCE]):
            for turn in await asyncio.gather(*map(self._turn_of, records)):
                if room > 0:
                    turns.append(turn)
                    room -= len(turn.message.encode()) + len((turn.reply or "").encode())
        end = offset + len(turns)
        return History(key, turns, found.total, end if turns and end < found.total else None)

    async def _turn_of(self, record: CallRecord) -> Turn:
        turn = Turn(record.request_id, status_of(record.state), "", iso(record.started))
        if record.ended:
            turn.completed_at, turn.rating = iso(record.ended), record.rating
        with contextlib.suppress(ContentGone):  # Its session is being deleted.
            transcript = self._transcripts.of(record)
            await transcript.complete(record)
            turn.message = await start_of(transcript.message_text())
            match ending.event if (ending := record.ending) else None:
                case ErrorEvent(code, cause):
                    turn.error_code, turn.error_message = code, cause
                case DoneEvent():
                    turn.reply = await start_of(transcript.history_reply())
        return turn

    async def _read_turns(
        self,
        who: Principal,
        agent_id: str,
        key: str,
        partition: str | None,
        offset: int,
        limit: int,
    ) -> _Turns:
        read = _ReadTurns(
            who.require_caller_id(), key, partition, offset, limit, self._retention_ms
        )
        if found := await self._load(agent_id, read):
            return found
        raise no_such_session()

    async def _load(self, agent_id: str, read: _ReadTurns) -> _Turns | None:
        found = await self._run(agent_id, read)
        for record in found.turns if found else ():
            record.agent_id = agent_id
        return found

    async def _run(self, agent_id: str, script: Script[T]) -> T:
        return await self._store.run(self._store.key(agent_slot(agent_id)), script)
