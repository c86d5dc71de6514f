"""A caller's answers: getting one from `on_question`, and the form in which the hub takes it."""

import asyncio
import contextlib
import inspect
from collections.abc import Awaitable, Callable, Iterator

import msgspec

from roost.api import HubApi
from roost.delegation import Delegation
from roost.errors import ConfigError, Refused
from roost_protocol.calls import OpenQuestion
from roost_protocol.codes import ErrorCode
from roost_protocol.frames import ALLOW, DENY
from roost_protocol.text import well_formed

OnQuestion = Callable[[OpenQuestion], str | bool | Awaitable[str | bool | None] | None]


async def get_answer(on_question: OnQuestion, question: OpenQuestion) -> str | bool | None:
    result: str | bool | Awaitable[str | bool | None] | None
    if inspect.iscoroutinefunction(on_question):
        result = on_question(question)
    else:
        # It may block on a person, and the call must be read meanwhile.
        result = await asyncio.to_thread(on_question, question)
    answer = await result if inspect.isawaitable(result) else result
    if isinstance(answer, bool) and question.kind != "approval":
        raise ConfigError(f"on_question returned {answer}, but the question asks for text")
    return answer


def answer_body(question_id: str, answer: str | bool, reason: str | None) -> dict[str, str]:
    if isinstance(answer, bool):
        answer = ALLOW if answer else DENY
    if not isinstance(answer, str):
        raise ConfigError(f"An answer is a str, or a bool for an approval, not {answer!r}")
    body = {"question_id": question_id, "answer": well_formed(answer)}
    return body | ({"reason": well_formed(reason)} if reason else {})


@contextlib.contextmanager
def losing_to_another_answer() -> Iterator[None]:
    """Ignore the refusal of an answer that came too late. The call's events tell what happened."""
    try:
        yield
    except Refused as error:
        if error.code != ErrorCode.CONFLICT:
            raise


async def list_questions(
    api: HubApi, delegation: Delegation, agent_id: str | None, request_id: str | None
) -> list[OpenQuestion]:
    filters = {"agent_id": agent_id, "request_id": request_id}
    query = {name: value for name, value in filters.items() if value is not None}
    try:
        found = await api.request(
            "GET", "/api/questions", query=query, headers=delegation.headers()
        )
    except Refused as error:
        if error.code != ErrorCode.NOT_FOUND:
            raise
        return []  # A hub of release 0.1 has neither the route nor any questions.
    return msgspec.convert(found["questions"], list[OpenQuestion])
