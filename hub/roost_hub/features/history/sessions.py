"""Sessions and their history. The call engine's scripts write them; see lua/lib/ledger.lua."""

import hashlib
from typing import Any, Literal

import msgspec

from roost_hub.calls.model import Ending
from roost_hub.calls.records import title_for
from roost_hub.core.clock import iso, to_ms
from roost_hub.core.errors import Refusal
from roost_hub.core.settings import Settings
from roost_hub.store.client import Argument, Store
from roost_hub.store.old_script import Script
from roost_protocol.codes import ErrorCode
from roost_protocol.events import DoneEvent, ErrorEvent
from roost_protocol.frames import FileEntry
from roost_protocol.sse import decode_event

_SESSIONS = Script("features/history/sessions")
_HISTORY = Script("features/history/history")
_FORGET = Script("features/history/forget")
_RECORD = Script("features/history/record")

_KEY_LENGTH = 20  # Existing clients show this much of a key, and people paste what they see.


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


def new_session_key(agent_id: str, caller: str, request_id: str) -> str:
    """Derived, so that a repeat of the request that opens a session is the same message."""
    return hashlib.sha256(f"{agent_id} {caller} {request_id}".encode()).hexdigest()[:_KEY_LENGTH]


class SessionHistory:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store = store
        self._retention_ms = to_ms(settings.session_retention)

    async def sessions(self, agent_id: str, caller: str, offset: int, limit: int) -> list[Session]:
        return [
            Session(key.decode(), title.decode(), iso(int(last_active)), bool(is_active))
            for key, title, last_active, is_active in await self._run(
                _SESSIONS, agent_id, caller, offset, limit
            )
        ]

    async def history(
        self, agent_id: str, caller: str, key: str, offset: int, limit: int
    ) -> History:
        """Raises a Refusal unless the session is `caller`'s."""
        reply = await self._run(_HISTORY, agent_id, caller, key, offset, limit, self._retention_ms)
        if reply is None:
            raise _no_such_session()
        return History(key, [_turn(*fields) for fields in reply[1:]], reply[0])

    async def files(self, agent_id: str, caller: str, key: str) -> SessionFiles:
        """As its last completed turn listed them."""
        for offset in reversed(range((await self.history(agent_id, caller, key, 0, 0)).total)):
            reply = await self._run(_HISTORY, agent_id, caller, key, offset, 1, self._retention_ms)
            for *_, ending, ended in (reply or ())[1:]:
                if ending and isinstance(event := decode_event(ending), DoneEvent):
                    return SessionFiles(key, list(event.files), iso(int(ended)))
        return SessionFiles(key, [])

    async def exists(self, agent_id: str, caller: str, key: str) -> bool:
        return bool(await self._run(_HISTORY, agent_id, caller, key, 0, 0, self._retention_ms))

    async def check(self, agent_id: str, caller: str, key: str) -> None:
        if not await self.exists(agent_id, caller, key):
            raise _no_such_session()

    async def forget(self, agent_id: str, caller: str, key: str) -> None:
        if not await self._run(_FORGET, agent_id, caller, key):
            raise _no_such_session()

    async def record(
        self,
        agent_id: str,
        caller: str,
        key: str,
        request_id: str,
        question: str,
        title: str | None,
        ending: Ending,
    ) -> None:
        turn = request_id, question, title_for(title or question), self._retention_ms
        await self._run(_RECORD, agent_id, caller, key, *turn, ending.result or "", ending.event)

    async def _run(self, script: Script, agent_id: str, *arguments: Argument) -> Any:
        return await self._store.run_positional(
            script, self._store.keys.agent(agent_id), *arguments
        )


def _turn(
    call_id: bytes,
    question: bytes,
    started: bytes,
    reply: bytes,
    rating: bytes | None,
    ending: bytes | None,
    ended: bytes,
) -> Turn:
    # Long texts were cut by bytes, perhaps inside a character.
    turn = Turn(call_id.decode(), "running", question.decode(errors="ignore"), iso(int(started)))
    if ending:
        turn.completed_at, turn.rating = iso(int(ended)), int(rating) if rating else None
        if isinstance(event := decode_event(ending), ErrorEvent):
            turn.status, turn.error_code, turn.error_message = "failed", event.code, event.message
        else:
            turn.status, turn.reply = "completed", reply.decode(errors="ignore")
    return turn


def _no_such_session() -> Refusal:
    return Refusal(ErrorCode.SESSION_NOT_FOUND, "You have no such session, or it has expired")
