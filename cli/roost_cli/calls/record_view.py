"""Printing one call's record."""

import json
import textwrap
from collections.abc import Iterable

import msgspec

from roost import CallDetails, Client, Refused
from roost_cli.amounts import describe_cost, describe_tokens
from roost_cli.calls.record_list import (
    agent_names,
    describe_caller,
    describe_duration,
    describe_state,
    describe_time,
)
from roost_cli.calls.steps import Step, read_steps
from roost_cli.calls.target import account_client
from roost_cli.hub_requests import find_agent
from roost_cli.terminal import (
    CommandError,
    one_line,
    print_fields,
    print_json,
    print_line,
    strip_controls,
)
from roost_protocol import Attachment, ErrorCode
from roost_protocol.calls import AskedQuestion, CallLink

_MAX_SEARCHED = 1000
_MAX_STEP_LENGTH = 200
_NO_CONTENT = {
    "withheld": "Its content is withheld: an owner may read only calls that were made while the "
    "agent had --owner-reads-calls, and whose caller has not deleted them.",
    "gone": "Its content is gone: it has expired or was deleted.",
}


async def print_record(
    base_url: str | None, agent: str | None, call_id: str, *, as_json: bool
) -> None:
    async with account_client(base_url, agent) as client:
        api = client._api
        agent_id = await (find_agent(api, agent) if agent else _agent_of(client, call_id))
        record = await _record(client, agent_id, call_id)
        steps = None
        if record.content == "shown":
            steps = await read_steps(client.attach(agent_id, call_id), record)
        if as_json:
            listed = None if steps is None else [_as_json(step) for step in steps]
            print_json({**msgspec.to_builtins(record), "steps": listed})
            return
        links = filter(None, (record.parent, *record.children))
        names = await agent_names(api, [agent_id, *(link.agent_id for link in links)])
    _print_summary(record, names)
    if record.content == "shown":
        _print_content(record, steps)
    else:
        print_line("\n" + _NO_CONTENT.get(record.content, "Its content is not available."))
    _section("Calls that it made", (_link(each, names) for each in record.children))


async def _agent_of(client: Client, call_id: str) -> str:
    async for call in client.calls(limit=_MAX_SEARCHED):
        if call.request_id == call_id:
            return call.agent_id
    raise CommandError(
        f"None of the newest {_MAX_SEARCHED:,} calls that you can see has the id {call_id!r}; "
        "check it, or pass --agent"
    )


async def _record(client: Client, agent_id: str, call_id: str) -> CallDetails:
    try:
        return await client.record(agent_id, call_id)
    except Refused as error:
        if error.code != ErrorCode.NOT_FOUND:
            raise
        raise CommandError(
            f"You can see no call {call_id!r} to agent {agent_id}; see `roost calls list`"
        ) from None


def _as_json(step: Step) -> dict[str, str]:
    name = {"tool_name": step.tool_name} if step.tool_name else {}
    return {"kind": step.kind, **name, **step.fields()}


def _print_summary(record: CallDetails, names: dict[str, str]) -> None:
    usage, name = record.usage, names[record.agent_id]
    print_fields(
        {
            "Call": record.request_id,
            "Agent": name if name == record.agent_id else f"{name} ({record.agent_id})",
            "Caller": describe_caller(record.caller),
            "Made for": record.parent and _link(record.parent, names),
            "Session": record.session_key,
            "State": describe_state(record),
            "Error": record.error and record.error.message,
            "Made, UTC": describe_time(record.times.created_at),
            "Took": describe_duration(record.times.duration_ms),
            "Model": usage and usage.model,
            "Tokens": usage
            and describe_tokens(usage.input_tokens, usage.output_tokens, usage.cached_tokens),
            "Cost": usage and describe_cost(usage.cost_usd),
        }
    )


def _print_content(record: CallDetails, steps: list[Step] | None) -> None:
    _section("Message", [record.message or ""])
    _section("Data sent", _json(record.message_data))
    _section("Files sent", map(_file, record.message_attachments))
    if steps is None:
        _section("Steps", ["The hub no longer has them."])
    elif [step.kind for step in steps] != ["text"]:  # That one would only repeat the reply.
        _section("Steps", (line for step in steps for line in _step_lines(step)))
    _section("Questions", (line for each in record.questions for line in _question_lines(each)))
    _section("Reply" if record.state == "completed" else "Partial reply", [record.result or ""])
    _section("Data returned", _json(record.data))
    _section("Files returned", map(_file, record.attachments))


def _section(title: str, lines: Iterable[str]) -> None:
    """Every line is indented, so that other people's text cannot pass for a heading."""
    if text := strip_controls("\n".join(lines)).strip("\n"):
        print_line(f"\n{title}\n{textwrap.indent(text, '  ')}")


def _step_lines(step: Step) -> list[str]:
    fields = step.fields()
    if step.kind != "tool":
        return [_labelled(step.kind, fields["text"])]
    use = _labelled("tool", f"{step.tool_name or 'unnamed'} {fields.get('input', '')}")
    return [use, *([_labelled("  result", fields["result"])] if "result" in fields else [])]


def _labelled(label: str, text: str) -> str:
    line = one_line(text[: 10 * _MAX_STEP_LENGTH])
    return f"{label:<9}  {line[:_MAX_STEP_LENGTH]}{'…' * (len(line) > _MAX_STEP_LENGTH)}"


def _question_lines(question: AskedQuestion) -> list[str]:
    asked = one_line(f"To the {question.to}: {question.prompt}")
    if question.answer is None:
        return [asked, "  Not answered"]
    reason = f" ({question.reason})" if question.reason else ""
    return [asked, "  " + one_line(f"Answered by {question.by}: {question.answer}{reason}")]


def _json(value: object) -> list[str]:
    return [] if value is None else [json.dumps(value, ensure_ascii=False, indent=2)]


def _file(attachment: Attachment) -> str:
    return one_line(f"{attachment.name} ({attachment.type}) {attachment.url}")


def _link(link: CallLink, names: dict[str, str]) -> str:
    return one_line(f"{link.request_id} to {names[link.agent_id]}")
