"""Making a call from the command line, and printing its reply."""

import asyncio
import contextlib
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
from roost.call import CallParams
from roost.login import Login
from roost_cli.calls.delegation import current_delegation
from roost_cli.calls.transfers import send_files
from roost_cli.hub_requests import find_agent, login_for
from roost_cli.terminal import CommandError, print_dim, print_json, print_note, write
from roost_protocol.events import DoneEvent

_ASYNC_TIMEOUT = 300
_MAX_OUTAGE_SECONDS = 60
_CANCEL_TIMEOUT = 5
_MIN_POLL_INTERVAL, _MAX_POLL_INTERVAL = 0.05, 2
_MAX_TOOL_RESULT_LENGTH = 200


@dataclass(frozen=True)
class OutputOptions:
    stream: bool
    as_json: bool
    timeout: float | None
    thinking: bool = False
    with_files: bool = False


@dataclass
class Conversation:
    session_key: str | None = None
    """This is set as soon as the hub accepts a turn, even if that turn then fails."""


class Reply(NamedTuple):
    agent_id: str
    call_id: str
    text: str
    done_event: DoneEvent


def caller_login(base_url: str | None, agent: str) -> Login:
    return login_for(base_url, current_delegation().agent_id or agent)


async def call_once(
    login: Login, agent: str, task: str, uploads: Sequence[Path], output: OutputOptions
) -> Reply:
    agent_id, request_id = await resolve_agent_id(login, agent), str(uuid.uuid4())
    if uploads:
        await send_files(login, agent_id, uploads, request_id, as_json=output.as_json)
    reply = await call_agent(login, agent_id, task, output, Conversation(), request_id)
    if not output.as_json and sys.stderr.isatty():
        print_note(f"Rate it with: {_rate_hint(reply.agent_id, reply.call_id)}")
    return reply


async def resolve_agent_id(login: Login, agent: str) -> str:
    async with HubApi.signed_in(login) as api:
        # Fail at once if the hub is down. Later requests are retried.
        await api.request("GET", "/health")
        return await find_agent(api, agent)


async def call_agent(
    login: Login,
    agent_id: str,
    task: str,
    output: OutputOptions,
    conversation: Conversation,
    request_id: str | None = None,
) -> Reply:
    params = CallParams(
        agent_id,
        task,
        request_id or str(uuid.uuid4()),
        session_key=conversation.session_key,
        delegation=current_delegation(),
        with_files=output.with_files,
    )
    seconds = output.timeout or (None if output.stream else _ASYNC_TIMEOUT)
    try:
        async with asyncio.timeout(seconds):
            follow = _stream if output.stream else _wait_for_result
            return await follow(login, params, output, conversation)
    except TimeoutError:
        raise CommandError(
            f"No complete reply within {seconds:g} s; allow more with --timeout"
        ) from None


async def _stream(
    login: Login, params: CallParams, output: OutputOptions, conversation: Conversation
) -> Reply:
    parts: list[str] = []
    async with Client(login.url, login.token) as client:
        call = client._make_call(params)
        try:
            await _print_events(call, output, parts)
        finally:
            conversation.session_key = call.session_key
            if parts and not parts[-1].endswith("\n") and not output.as_json:
                write("\n")
    _list_attachments(msgspec.to_builtins(call.attachments), output)
    return Reply(params.agent, call.request_id, "".join(parts), call._done_event or DoneEvent())


async def _print_events(call: Call, output: OutputOptions, parts: list[str]) -> None:
    thinking = False
    async for event in call.events():
        if isinstance(event, Chunk) and event.is_text and event.delta:
            parts.append(event.delta)
        if output.as_json:
            print_json(msgspec.to_builtins(event))
        elif isinstance(event, Chunk):
            was_thinking, thinking = thinking, output.thinking and event.kind == "thinking"
            if was_thinking and not thinking:
                print_dim("\n")
            _print_chunk(event, thinking)


def _print_chunk(chunk: Chunk, thinking: bool) -> None:
    if chunk.is_text:
        write(chunk.delta)
    elif thinking:
        print_dim(chunk.delta)
    elif chunk.kind == "tool_start":
        print_dim(f"[{chunk.tool_name or 'tool'}]\n")
    elif chunk.kind in ("tool_result", "status"):
        print_dim(chunk.delta[:_MAX_TOOL_RESULT_LENGTH].rstrip() + "\n")


async def _wait_for_result(
    login: Login, params: CallParams, output: OutputOptions, conversation: Conversation
) -> Reply:
    path, call_id = f"/api/agents/{params.agent}", params.request_id
    async with HubApi.signed_in(login) as api:
        try:
            body = {**params.body(), "mode": "async"}
            accepted = await _request_with_retries(
                api, "POST", f"{path}/call", body, params.headers()
            )
            key = conversation.session_key = accepted["session_key"]
            task = await _poll(api, f"{path}/task-status/{call_id}")
        except asyncio.CancelledError:
            with contextlib.suppress(RoostError, TimeoutError):
                async with asyncio.timeout(_CANCEL_TIMEOUT):
                    await api.request("POST", f"{path}/calls/{call_id}/cancel")
            raise
    if task["status"] == "failed":
        raise CallFailed(task["error_code"], task["error_message"])
    reply = Reply(params.agent, call_id, task["result"], msgspec.convert(task, DoneEvent))
    if output.as_json:
        hint = _rate_hint(params.agent, call_id)
        print_json({"call_id": call_id, "session_key": key, **task, "rate_hint": hint})
    else:
        write(reply.text.removesuffix("\n") + "\n")
    _list_attachments(task.get("attachments", []), output)
    return reply


async def _poll(api: HubApi, path: str) -> Any:
    pause = _MIN_POLL_INTERVAL
    while (task := await _request_with_retries(api, "GET", path))["status"] == "running":
        await asyncio.sleep(pause)
        pause = min(pause * 1.5, _MAX_POLL_INTERVAL)
    return task


async def _request_with_retries(
    api: HubApi, method: str, path: str, body: object = None, headers: dict[str, str] | None = None
) -> Any:
    """Send an idempotent request, and retry it for long enough to outlast a hub restart."""
    backoff = Backoff()
    while True:
        try:
            return await api.request(method, path, body, headers=headers)
        except RoostError as error:
            if not is_temporary(error) or backoff.failing_for > _MAX_OUTAGE_SECONDS:
                raise
        await backoff.wait()


def _list_attachments(attachments: list[dict[str, str]], output: OutputOptions) -> None:
    for attachment in () if output.as_json else attachments:
        print_note(f"Attached: {attachment['name']} {attachment['url']}")


def _rate_hint(agent_id: str, call_id: str) -> str:
    return f"roost rate {call_id} <1-5> --agent {agent_id}"
