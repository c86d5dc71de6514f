"""The questions that agents ask their callers and their owners."""

from typing import Annotated

import msgspec
from msgspec import Meta

from roost_hub.agents.records import checked_agent_id
from roost_hub.calls.question_service import QuestionService
from roost_hub.core.fields import Identifier, Text
from roost_hub.web.access import Access, HttpCredentials
from roost_hub.web.api import Api, Context
from roost_hub.web.calls import call_key_in
from roost_hub.web.responses import PLATFORM_ERRORS, Success
from roost_protocol.calls import OpenQuestion
from roost_protocol.frames import QuestionId

api = Api(PLATFORM_ERRORS, "Questions")

_ANSWER = "/api/agents/{agent_id}/calls/{request_id:path}/answer"
_HEADERS = ("X-Caller-Agent-Id",)


class AnswerRequest(msgspec.Struct):
    question_id: QuestionId
    answer: Annotated[str, Meta(max_length=32_768)]
    reason: Annotated[str, Meta(max_length=2000)] | None = None


class QuestionFilter(msgspec.Struct):
    agent_id: Text | None = None
    request_id: Identifier | None = None


class QuestionList(msgspec.Struct):
    questions: list[OpenQuestion]


@api.route("POST", _ANSWER, Access.USER_OR_PLATFORM, headers=_HEADERS)
async def answer(
    context: Context, body: AnswerRequest, questions: QuestionService, credentials: HttpCredentials
) -> Success:
    """Answer a question. The first answer wins, and an approval's is `allow` or `deny`."""
    who = await credentials.as_calling_agent(context.who, context.request.headers)
    await questions.answer(who, call_key_in(context), body.question_id, body.answer, body.reason)
    return Success()


@api.route("GET", "/api/questions", Access.USER_OR_PLATFORM, headers=_HEADERS)
async def list_questions(
    context: Context,
    query: QuestionFilter,
    questions: QuestionService,
    credentials: HttpCredentials,
) -> QuestionList:
    """List the open questions that are put to you as a caller or an owner, oldest first."""
    who = await credentials.as_calling_agent(context.who, context.request.headers)
    agent_id = checked_agent_id(query.agent_id) if query.agent_id else None
    return QuestionList(await questions.waiting_for(who, agent_id, query.request_id))
