"""Questions in the store, and the index by which a user finds those that wait for them.

A question is stored with its call's chunks: see `CallRecords.append`.
"""

from typing import Literal, TypeVar

import msgspec

from roost_hub.agents.slots import agent_slot
from roost_hub.calls.audience import Audience
from roost_hub.calls.model import Reply, StoredQuestion
from roost_hub.store.bus import Bus
from roost_hub.store.bus_messages import CallKey
from roost_hub.store.client import Store
from roost_hub.store.script import Script

T = TypeVar("T")

MAX_LISTED = 1000

AnswerStatus = Literal["accepted", "answered", "expired", "ended"]
"""`accepted` also if the same answer was accepted before."""


class FoundQuestion(msgspec.Struct):
    caller_id: str
    has_ended: bool
    calling_agent: str | None = None
    question: StoredQuestion | None = None


class _ReadQuestion(Script[FoundQuestion | None]):
    file = "read_question.lua"
    request_id: str
    question_id: str


class _Answered(msgspec.Struct):
    status: AnswerStatus
    audience: Audience


class _Answer(Script[_Answered]):
    """Close a question with this reply, if it is still open."""

    file = "answer.lua"
    request_id: str
    question_id: str
    reply: Reply


class _Questions(msgspec.Struct):
    questions: list[StoredQuestion]


class _ListQuestions(Script[_Questions]):
    """List open questions: those to a caller, and perhaps those to the owner."""

    file = "list_questions.lua"
    to_owner: bool
    caller_id: str
    calling_agent: str | None
    """Narrows the caller's calls to those that it made as this agent."""
    request_id: str | None
    """Narrows the list to one call."""
    most: int = MAX_LISTED


class _NoteAsking(Script[None]):
    """Keep an agent in a user's index for at least this long, and drop those that have lapsed."""

    file = "note_asking.lua"
    agent_id: str
    lifetime_ms: int


class QuestionRecords:
    def __init__(self, store: Store, bus: Bus) -> None:
        self._store = store
        self._bus = bus

    async def note_asking(self, agent_id: str, addressee_id: str, timeout_ms: int) -> None:
        """Call this before storing a question, so that a stored one can always be found."""
        await self._store.run(self._index_key(addressee_id), _NoteAsking(agent_id, timeout_ms))

    async def agents_asking(self, addressee_id: str) -> list[str]:
        """The agents that may have an open question for a caller or an owner."""
        found = await self._store.command("ZRANGE", self._index_key(addressee_id), 0, -1)
        return [agent_id.decode() for agent_id in found]

    async def open_for(
        self,
        agent_id: str,
        caller_id: str,
        request_id: str | None,
        *,
        to_owner: bool,
        calling_agent: str | None = None,
    ) -> list[StoredQuestion]:
        return (
            await self._run(
                agent_id, _ListQuestions(to_owner, caller_id, calling_agent, request_id)
            )
        ).questions

    async def find(self, key: CallKey, question_id: str) -> FoundQuestion | None:
        """None if there is no such call."""
        return await self._run(key[0], _ReadQuestion(key[1], question_id))

    async def answer(self, key: CallKey, question_id: str, reply: Reply) -> AnswerStatus:
        result = await self._run(key[0], _Answer(key[1], question_id, reply))
        if result.status in ("accepted", "expired"):
            result.audience.notify(self._bus, key[0])
        return result.status

    def _index_key(self, addressee_id: str) -> str:
        return self._store.key(f"u:{addressee_id}", "asking")

    async def _run(self, agent_id: str, script: Script[T]) -> T:
        return await self._store.run(self._store.key(agent_slot(agent_id)), script)
