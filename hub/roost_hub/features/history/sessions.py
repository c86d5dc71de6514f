"""Reading and deleting sessions. The call scripts write them; see calls/history.lua."""

import functools
from typing import Literal, TypeVar

import msgspec

from roost_hub.accounts.agent_service import AgentService
from roost_hub.accounts.principal import Principal
from roost_hub.agents.slots import agent_slot
from roost_hub.calls.model import CallerIds, Ending, NewTurn
from roost_hub.calls.partitions import Partitions
from roost_hub.calls.sessions import no_such_session
from roost_hub.core.clock import iso, to_ms
from roost_hub.core.fields import EndUser, Identifier
from roost_hub.core.settings import Settings
from roost_hub.store.client import Store
from roost_hub.store.script import Binary, Script, as_bytes
from roost_protocol.events import DoneEvent, ErrorEvent
from roost_protocol.frames import FileEntry

T = TypeVar("T")


class Session(msgspec.Struct):
    session_key: str
    title: str
    last_active_at: str
    is_active: bool


class Turn(msgspec.Struct, omit_defaults=True):
    call_id: str
    status: Literal["running", "completed", "failed"]
    message: str
    started_at: str
    reply: str | None = None
    error_code: str | None = None
    error_message: str | None = None
    completed_at: str | None = None
    rating: int | None = None


class History(msgspec.Struct):
    session_key: str
    turns: list[Turn]
    total: int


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


class _StoredTurn(msgspec.Struct):
    call_id: str
    started: int
    # Long texts are cut by bytes, perhaps inside a character.
    message: Binary
    reply: Binary = Binary()
    rating: int | None = None
    ending: str | None = None
    ended: int = 0

    @property
    def event(self) -> DoneEvent | ErrorEvent | None:
        return Ending.decode(self.ending.encode()).event if self.ending else None

    def shown(self) -> Turn:
        message = as_bytes(self.message).decode(errors="ignore")
        turn = Turn(self.call_id, "running", message, iso(self.started))
        match self.event:
            case None:
                return turn
            case ErrorEvent(code, cause):
                turn.status, turn.error_code, turn.error_message = "failed", code, cause
            case DoneEvent():
                turn.status, turn.reply = "completed", as_bytes(self.reply).decode(errors="ignore")
        turn.completed_at, turn.rating = iso(self.ended), self.rating
        return turn


class _Turns(msgspec.Struct):
    total: int
    turns: list[_StoredTurn]


class _ReadTurns(Script[_Turns | None]):
    """Drop a session's expired turns, and read a page of the rest. None if it does not exist."""

    file = "read_turns.lua"
    caller_id: str
    session_key: str
    partition: str | None
    offset: int
    limit: int
    retention_ms: int


class _Deleted(msgspec.Struct):
    deleted: bool


class _DeleteSession(Script[_Deleted]):
    """Delete a session, its turns and its entry in its list."""

    file = "delete_session.lua"
    caller_id: str
    session_key: str


class _AddTurn(Script[None]):
    """Add a turn that has ended to a session, unless it is there already."""

    file = "add_turn.lua"
    caller: CallerIds
    request_id: str
    turn: NewTurn
    reply: str
    event: bytes


class SessionHistory:
    """A principal reaches only its own sessions, since their keys hold its caller id."""

    def __init__(
        self, store: Store, agents: AgentService, partitions: Partitions, settings: Settings
    ) -> None:
        self._store = store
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
        found = await self._read_turns(who, agent_id, key, partition, offset, limit)
        return History(key, [turn.shown() for turn in found.turns], found.total)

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
            for turn in (await read(offset, 1)).turns:
                if isinstance(event := turn.event, DoneEvent):
                    return SessionFiles(key, list(event.files), iso(turn.ended))
        return SessionFiles(key, [])

    async def delete(self, who: Principal, agent_id: str, key: str) -> None:
        if not (await self._run(agent_id, _DeleteSession(who.require_caller_id(), key))).deleted:
            raise no_such_session()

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
        add = _AddTurn(caller, request_id, turn, ending.result or "", ending.encoded)
        await self._run(agent_id, add)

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
        if found := await self._run(agent_id, read):
            return found
        raise no_such_session()

    async def _run(self, agent_id: str, script: Script[T]) -> T:
        return await self._store.run(self._store.key(agent_slot(agent_id)), script)
