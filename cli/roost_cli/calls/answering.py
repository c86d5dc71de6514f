"""`roost calls questions` and `roost calls answer`."""

import contextlib

import msgspec

from roost import AsyncCall, Client, OpenQuestion, Refused
from roost_cli.calls.delegation import current_delegation
from roost_cli.calls.prompts import describe
from roost_cli.calls.target import Target, make_client
from roost_cli.hub_requests import login_for
from roost_cli.terminal import CommandError, print_json, print_line, print_note, strip_controls
from roost_protocol import ErrorCode

_SEE_LIST = "see `roost calls questions`"


def answer_command(target: Target, question: OpenQuestion) -> str:
    # An approval has a placeholder too, so that pasting the line unread allows nothing.
    answer = "allow or deny" if question.kind == "approval" else "ANSWER"
    return target.command("answer", question.request_id, answer, question_id=question.question_id)


async def print_questions(base_url: str | None, *, as_json: bool) -> None:
    login = login_for(base_url, current_delegation().agent_id)
    async with make_client(login) as client:
        questions = await client.questions()
    if as_json:
        print_json(msgspec.to_builtins(questions))
        return
    for question in questions:
        command = answer_command(Target(login, question.agent_id, base_url), question)
        expires = question.expires_at[:16].replace("T", " ")
        print_line(strip_controls(f"{describe(question)}\nAnswer by {expires} UTC: {command}\n"))
    if not questions:
        print_note("No questions wait for you")


async def answer_question(
    target: Target, call_id: str, question_id: str | None, answer: str, reason: str | None
) -> None:
    async with target.client() as client:
        call = client.attach(target.agent_id, call_id)
        question_id = question_id or await _only_question(client, target, call)
        try:
            await call.answer(question_id, answer, reason=reason)
        except Refused as error:
            if error.code != ErrorCode.NOT_FOUND:
                raise
            raise CommandError(
                f"Call {call_id!r} has no question {question_id!r} for you; {_SEE_LIST}"
            ) from None
    print_note(f"Answered question {question_id}")


async def _only_question(client: Client, target: Target, call: AsyncCall) -> str:
    call_id = call.request_id
    ids = [each.question_id for each in await client.questions(target.agent_id, call_id)]
    if len(ids) == 1:
        return ids[0]
    if ids:
        choices = ", ".join(ids)
        raise CommandError(f"Call {call_id} has several open questions; pass --question: {choices}")
    with contextlib.suppress(Refused):
        if (await call.status()).has_ended:
            raise CommandError(f"Call {call_id} has ended, so it takes no answer")
    raise CommandError(f"Call {call_id!r} has no open question for you; {_SEE_LIST}")
