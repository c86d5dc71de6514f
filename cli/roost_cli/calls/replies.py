"""Making a call from the command line, and printing its reply."""

import asyncio
import contextlib
import os
import sys
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from roost import Call, CallFailed, Chunk, Client, RoostError
from roost.api import HubApi, is_temporary
from roost.backoff import Backoff
from roost.call import Question
from roost.login import Login
from roost_cli.calls.transfers import send_files
from roost_cli.hub_requests import find_agent, login_for
from roost_cli.terminal import Failure, aside, note, say_json, write
from roost_protocol.events import DoneEvent

_ASYNC_TIMEOUT = 300
_LONGEST_OUTAGE = 60
_CANCEL_TIMEOUT = 5
_FIRST_POLL, _SLOWEST_POLL = 0.05, 2
_LONGEST_TOOL_RESULT = 200


@dataclass(frozen=True)
class Style:
    stream: bool
    as_json: bool
    timeout: float | None
    thinking: bool = False
    with_files: bool = False


@dataclass
class Conversation:
    session_key: str | None = None
    """Set as soon as the hub has accepted a turn, however that ends."""


class Reply(NamedTuple):
    agent_id: str
    call_id: str
    text: str
    ending: DoneEvent


def _calling_agent() -> str | None:
    return os.environ.get("ROOST_AGENT_ID") or os.environ.get("AGENT_BRIDGE_AGENT_ID")


def caller_login(base_url: str | None, agent: str) -> Login:
    return login_for(base_url, _calling_agent() or agent)


async def ask_once(
    login: Login, agent: str, task: str, uploads: Sequence[Path], style: Style
) -> Reply:
    agent_id, request_id = await locate(login, agent), str(uuid.uuid4())
    if uploads:
        await send_files(login, agent_id, uploads, request_id, as_json=style.as_json)
    reply = await ask(login, agent_id, task, style, Conversation(), request_id)
    if not style.as_json and sys.stderr.isatty():
        note(f"Rate it with: {_rate_hint(reply.agent_id, reply.call_id)}")
    return reply


async def locate(login: Login, agent: str) -> str:
    async with HubApi.signed_in(login) as api:
        await api.request("GET", "/health")  # A hub that was never there gets no retries.
        return await find_agent(api, agent)


async def ask(
    login: Login,
    agent_id: str,
    task: str,
    style: Style,
    conversation: Conversation,
    request_id: str | None = None,
) -> Reply:
    question = Question(
        agent_id,
        task,
        request_id or str(uuid.uuid4()),
        session_key=conversation.session_key,
        as_agent=_calling_agent(),
        parent_id=os.environ.get("ROOST_REQUEST_ID") or None,
        with_files=style.with_files,
    )
    seconds = style.timeout or (None if style.stream else _ASYNC_TIMEOUT)
    try:
        async with asyncio.timeout(seconds):
            follow = _stream if style.stream else _wait_for_result
            return await follow(login, question, style, conversation)
    except TimeoutError:
        raise Failure(
            f"No complete reply within {seconds:g} s; allow more with --timeout"
        ) from None


async def _stream(
    login: Login, question: Question, style: Style, conversation: Conversation
) -> Reply:
    parts: list[str] = []
    async with Client(login.url, login.token) as client:
        call = client._ask(question)
        try:
            await _print_events(call, style, parts)
        finally:
            conversation.session_key = call.session_key
            if parts and not parts[-1].endswith("\n") and not style.as_json:
                write("\n")
    _list_attachments(msgspec.to_builtins(call.attachments), style)
    return Reply(question.agent, call.request_id, "".join(parts), call._ending or DoneEvent())


async def _print_events(call: Call, style: Style, parts: list[str]) -> None:
    thinking = False
    async for event in call._events():
        if isinstance(event, Chunk) and event.is_text and event.delta:
            parts.append(event.delta)
        if style.as_json:
            say_json(msgspec.to_builtins(event))
        elif isinstance(event, Chunk):
            was_thinking, thinking = thinking, style.thinking and event.kind == "thinking"
            if was_thinking and not thinking:
                aside("\n")
            _print_chunk(event, thinking)


def _print_chunk(chunk: Chunk, thinking: bool) -> None:
    if chunk.is_text:
        write(chunk.delta)
    elif thinking:
        aside(chunk.delta)
    elif chunk.kind == "tool_start":
        aside(f"[{chunk.tool_name or 'tool'}]\n")
    elif chunk.kind in ("tool_result", "status"):
        aside(chunk.delta[:_LONGEST_TOOL_RESULT].rstrip() + "\n")


async def _wait_for_result(
    login: Login, question: Question, style: Style, conversation: Conversation
) -> Reply:
    path, call_id = f"/api/agents/{question.agent}", question.request_id
    async with HubApi.signed_in(login) as api:
        try:
            body = {**question.body(), "mode": "async"}
            accepted = await _persist(api, "POST", f"{path}/call", body, question.headers())
            key = conversation.session_key = accepted["session_key"]
            task = await _poll(api, f"{path}/task-status/{call_id}")
        except asyncio.CancelledError:
            with contextlib.suppress(RoostError, TimeoutError):
                async with asyncio.timeout(_CANCEL_TIMEOUT):
                    await api.request("POST", f"{path}/calls/{call_id}/cancel")
            raise
    if task["status"] == "failed":
        raise CallFailed(task["error_code"], task["error_message"])
    reply = Reply(question.agent, call_id, task["result"], msgspec.convert(task, DoneEvent))
    if style.as_json:
        hint = _rate_hint(question.agent, call_id)
        say_json({"call_id": call_id, "session_key": key, **task, "rate_hint": hint})
    else:
        write(reply.text.removesuffix("\n") + "\n")
    _list_attachments(task.get("attachments", []), style)
    return reply


async def _poll(api: HubApi, path: str) -> Any:
    pause = _FIRST_POLL
    while (task := await _persist(api, "GET", path))["status"] == "running":
        await asyncio.sleep(pause)
        pause = min(pause * 1.5, _SLOWEST_POLL)
    return task


async def _persist(
    api: HubApi, method: str, path: str, body: object = None, headers: dict[str, str] | None = None
) -> Any:
    """A request that is safe to repeat, seen through a restart of the hub."""
    backoff = Backoff()
    while True:
        try:
            return await api.request(method, path, body, headers=headers)
        except RoostError as error:
            if not is_temporary(error) or backoff.failing_for > _LONGEST_OUTAGE:
                raise
        await backoff.wait()


def _list_attachments(attachments: list[dict[str, str]], style: Style) -> None:
    for attachment in () if style.as_json else attachments:
        note(f"Attached: {attachment['name']} {attachment['url']}")


def _rate_hint(agent_id: str, call_id: str) -> str:
    return f"roost rate {call_id} <1-5> --agent {agent_id}"
