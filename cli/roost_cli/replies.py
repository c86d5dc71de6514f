"""Making a call for `roost call`, and printing its reply."""

import asyncio
import contextlib
import uuid
from dataclasses import dataclass
from typing import Any

import msgspec

from roost import Call, CallFailed, Chunk, Client, RoostError
from roost.api import HubApi, is_temporary
from roost.backoff import Backoff
from roost.config import load_config
from roost.directory import resolve_agent
from roost.login import Login, find_login
from roost_cli.terminal import Failure, say_json, write
from roost_protocol.text import well_formed

_ASYNC_TIMEOUT = 300
_LONGEST_OUTAGE = 60
_CANCEL_TIMEOUT = 5
_FIRST_POLL, _SLOWEST_POLL = 0.05, 2


@dataclass(frozen=True)
class Question:
    agent: str
    task: str
    stream: bool
    timeout: float | None
    as_json: bool
    base_url: str | None


async def ask(question: Question) -> None:
    login = find_login(question.base_url)
    seconds = question.timeout or (None if question.stream else _ASYNC_TIMEOUT)
    try:
        async with asyncio.timeout(seconds), HubApi.signed_in(login) as api:
            await api.request("GET", "/health")  # A hub that was never there gets no retries.
            agent_id = await find_agent(api, question.agent)
            if question.stream:
                await _stream(login, agent_id, question)
            else:
                await _wait_for_result(api, agent_id, question)
    except TimeoutError:
        raise Failure(
            f"No complete reply within {seconds:g} s; allow more with --timeout"
        ) from None


async def find_agent(api: HubApi, name: str) -> str:
    saved = load_config().agents.get(name.strip().lower())
    return saved.id if saved and saved.hub == api.url else await resolve_agent(api, name)


async def _stream(login: Login, agent_id: str, question: Question) -> None:
    async with Client(login.url, login.token) as client:
        call = client.call(agent_id, question.task)
        await (_print_events(call) if question.as_json else _print_text(call))


async def _print_events(call: Call) -> None:
    async for event in call._events():
        say_json(msgspec.to_builtins(event))


async def _print_text(call: Call) -> None:
    last = Chunk("\n")
    try:
        async for chunk in call:
            if chunk.is_text and chunk.delta:
                write(chunk.delta)
                last = chunk
    finally:
        if not last.delta.endswith("\n"):
            write("\n")


async def _wait_for_result(api: HubApi, agent_id: str, question: Question) -> None:
    path, request_id = f"/api/agents/{agent_id}", str(uuid.uuid4())
    body = {
        "task_description": well_formed(question.task),
        "mode": "async",
        "request_id": request_id,
    }
    try:
        accepted = await _persist(api, "POST", f"{path}/call", body)
        task = await _poll(api, f"{path}/task-status/{request_id}")
    except asyncio.CancelledError:
        with contextlib.suppress(RoostError, TimeoutError):
            async with asyncio.timeout(_CANCEL_TIMEOUT):
                await api.request("POST", f"{path}/calls/{request_id}/cancel")
        raise
    if task["status"] == "failed":
        raise CallFailed(task["error_code"], task["error_message"])
    if question.as_json:
        say_json({"call_id": accepted["call_id"], "session_key": accepted["session_key"], **task})
    else:
        write(task["result"].removesuffix("\n") + "\n")


async def _poll(api: HubApi, path: str) -> Any:
    pause = _FIRST_POLL
    while (task := await _persist(api, "GET", path))["status"] == "running":
        await asyncio.sleep(pause)
        pause = min(pause * 1.5, _SLOWEST_POLL)
    return task


async def _persist(api: HubApi, method: str, path: str, body: object = None) -> Any:
    """A request that is safe to repeat, seen through a restart of the hub."""
    backoff = Backoff()
    while True:
        try:
            return await api.request(method, path, body)
        except RoostError as error:
            if not is_temporary(error) or backoff.failing_for > _LONGEST_OUTAGE:
                raise
        await backoff.wait()
