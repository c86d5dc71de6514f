"""Who may see and answer the questions that agents ask."""

import asyncio

from roost_hub.accounts.policy import Action, AskedCall, Policy
from roost_hub.accounts.principal import Principal, agent_caller_id
from roost_hub.accounts.users import Users
from roost_hub.agents.records import AgentRecord, AgentRecords
from roost_hub.calls.model import Reply, StoredQuestion
from roost_hub.calls.question_records import MAX_LISTED, FoundQuestion, QuestionRecords
from roost_hub.core.clock import iso
from roost_hub.core.errors import Refusal
from roost_hub.store.bus_messages import CallKey
from roost_protocol.calls import OpenQuestion
from roost_protocol.codes import ErrorCode
from roost_protocol.frames import APPROVAL_ANSWERS

_TOO_LATE = {
    "answered": "The question has been answered already",
    "expired": "The question was closed because nobody answered it in time",
    "ended": "The call has ended",
}


class QuestionService:
    def __init__(
        self, records: QuestionRecords, agents: AgentRecords, users: Users, policy: Policy
    ) -> None:
        self._records = records
        self._agents = agents
        self._users = users
        self._policy = policy

    async def waiting_for(
        self, who: Principal, agent_id: str | None, request_id: str | None
    ) -> list[OpenQuestion]:
        """The open questions that the principal may answer, oldest first. An id narrows them."""
        caller_id = who.require_caller_id()
        agent_ids = [agent_id] if agent_id else await self._records.agents_asking(caller_id)
        lists = await asyncio.gather(*(self._of_agent(who, id_, request_id) for id_ in agent_ids))
        found = [question for questions in lists for question in questions]
        return sorted(found, key=lambda question: question.asked_at)[:MAX_LISTED]

    async def open_in(self, key: CallKey, caller_id: str) -> tuple[OpenQuestion, ...]:
        """Takes the key of an interactive call that the principal has found."""
        listing = self._records.open_for(key[0], caller_id, key[1], to_owner=True)
        agent, stored = await asyncio.gather(self._agents.find(key[0]), listing)
        return tuple(_views(agent, stored)) if agent else ()

    async def answer(
        self, who: Principal, key: CallKey, question_id: str, answer: str, reason: str | None
    ) -> None:
        """Returns once the answer is durable. Repeating an answer that won is no error."""
        found = await self._records.find(key, question_id)
        if not (found and await self._may_answer(who, key[0], found)):
            raise _no_such_question()
        if found.question is None:
            if found.has_ended:
                raise Refusal(ErrorCode.CONFLICT, _TOO_LATE["ended"])
            raise _no_such_question()
        if found.question.event.kind == "approval" and answer not in APPROVAL_ANSWERS:
            cause = "`answer` must be `allow` or `deny`, since the question is an approval"
            raise Refusal(ErrorCode.VALIDATION_ERROR, cause)
        reply = Reply(answer, await self._name_of(who), reason)
        if (status := await self._records.answer(key, question_id, reply)) != "accepted":
            raise Refusal(ErrorCode.CONFLICT, _TOO_LATE[status])

    async def _of_agent(
        self, who: Principal, agent_id: str, request_id: str | None
    ) -> list[OpenQuestion]:
        if not (agent := await self._agents.find(agent_id)):
            return []
        to_owner = await self._policy.can(who, Action.ANSWER_AS_OWNER, agent)
        stored = await self._records.open_for(
            agent_id,
            who.require_caller_id(),
            request_id,
            to_owner=to_owner,
            calling_agent=who.agent_id,
        )
        return _views(agent, stored)

    async def _may_answer(self, who: Principal, agent_id: str, found: FoundQuestion) -> bool:
        if found.question and found.question.to == "owner":
            agent = await self._agents.find(agent_id)
            return agent is not None and await self._policy.can(who, Action.ANSWER_AS_OWNER, agent)
        call = AskedCall(found.caller_id, found.calling_agent)
        return await self._policy.can(who, Action.ANSWER_AS_CALLER, call)

    async def _name_of(self, who: Principal) -> str:
        if who.agent_id:
            return agent_caller_id(who.agent_id)
        return await self._users.login_of(who.user_id) or who.require_caller_id()


def _no_such_question() -> Refusal:
    return Refusal(ErrorCode.NOT_FOUND, "There is no such question for you, or it has expired")


def _views(agent: AgentRecord, stored: list[StoredQuestion]) -> list[OpenQuestion]:
    return [_view(agent, each) for each in sorted(stored, key=lambda q: (q.asked_at, q.seq))]


def _view(agent: AgentRecord, stored: StoredQuestion) -> OpenQuestion:
    event = stored.event
    return OpenQuestion(
        agent_id=agent.id,
        agent_name=agent.name,
        request_id=event.request_id,
        question_id=event.question_id,
        prompt=event.prompt,
        kind=event.kind,
        to=event.to,
        options=event.options,
        detail=event.detail,
        asked_at=iso(stored.asked_at),
        expires_at=iso(stored.asked_at + stored.timeout_ms),
    )
