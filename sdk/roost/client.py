"""Calling agents."""

import asyncio
import uuid
from collections.abc import AsyncGenerator, Iterable, Sequence
from datetime import datetime
from typing import Self
from urllib.parse import quote

from roost.answers import OnQuestion, list_questions
from roost.api import HubApi
from roost.async_call import AsyncCall
from roost.base_call import Timeouts
from roost.call import Call
from roost.call_params import CallParams, Payload
from roost.delegation import Delegation
from roost.directory import resolve_agent
from roost.files.archives import PathLike, Progress, no_progress
from roost.files.calling import Transfer, upload
from roost.files.storing import FileSource, named
from roost.login import find_login
from roost.stored import Attach, Stored, as_config_error
from roost_protocol.calls import CallDetails, CallSummary, OpenQuestion, StorageUse, StoredFile


class Client:
    """A connection to a hub. Use it in `async with`, or call `close`.

    `url` and `token` default to `ROOST_URL` and `ROOST_TOKEN`, then to the saved login. A stream
    that is cut, or silent for `silence` seconds, is resumed for up to `resume_timeout` seconds.

    A program that works for one of your agents names it by id in `as_agent`, and the request that
    it is working on in `parent_request_id`. Its calls and uploads are then that agent's.
    """

    def __init__(
        self,
        url: str | None = None,
        token: str | None = None,
        *,
        resume_timeout: float = 60,
        silence: float = 40,
        as_agent: str | None = None,
        parent_request_id: str | None = None,
    ) -> None:
        self._api = HubApi.signed_in(find_login(url, token))
        self._timeouts = Timeouts(resume_timeout, silence)
        self._delegation = Delegation(as_agent, parent_request_id)
        self._stored = Stored(self._api, resume_timeout)
        self._open_calls: set[Call] = set()

    def call(
        self,
        agent: str,
        task: str,
        *,
        session_key: str | None = None,
        request_id: str | None = None,
        with_files: bool = False,
        queue_for: float | None = None,
        on_question: OnQuestion | None = None,
        data: object = None,
        attach: Attach = (),
        end_user: str | None = None,
    ) -> Call:
        """Call `agent`, which is an id or a name. Nothing is sent until the call is iterated.

        Repeating a `request_id` with the same task returns that call's reply without running it
        again. `queue_for` is how many seconds the call may wait for an agent that is offline.

        `on_question` gets each open question to the caller, and returns text, a bool for an
        approval, or None to leave the question open. A coroutine function is cancelled if the
        question closes first. Any other function runs in a thread.

        `data` is any JSON value of up to 1 MiB. `attach` has paths, bytes, `NamedFile`s or files
        from `store_file`. `end_user` is your own label for the person that the call is for.
        """
        request_id = request_id or str(uuid.uuid4())
        params = CallParams(
            agent,
            task,
            request_id,
            session_key,
            self._delegation,
            with_files,
            queue_for,
            interactive=on_question is not None,
            payload=Payload.of(data, attach, end_user=end_user),
        )
        return self._make_call(params, on_question)

    async def start(
        self,
        agent: str,
        task: str,
        *,
        session_key: str | None = None,
        request_id: str | None = None,
        with_files: bool = False,
        queue_for: float | None = None,
        interactive: bool = False,
        on_question: OnQuestion | None = None,
        data: object = None,
        attach: Attach = (),
        end_user: str | None = None,
        callback_url: str | None = None,
        callback_secret: str | None = None,
    ) -> AsyncCall:
        """Start an async call, and return once the hub has stored it.

        The call runs until it ends or is cancelled, even if this program exits. If `start` is
        interrupted or raises Unreachable, the call may exist: pass a `request_id` to find it again.

        `interactive` lets the agent ask questions that you will answer later. `on_question`
        implies it, and is called while you read or wait for the call.

        The hub posts the outcome to `callback_url`, signed with the call's `callback_secret`.
        """
        callback = {"callback_url": callback_url, "callback_secret": callback_secret}
        request_id = request_id or str(uuid.uuid4())
        params = CallParams(
            agent,
            task,
            request_id,
            session_key,
            self._delegation,
            with_files,
            queue_for,
            interactive=interactive or on_question is not None,
            payload=Payload.of(data, attach, end_user=end_user, **callback),
        )
        call = self.attach(agent, request_id, on_question=on_question)
        await call._start(params, self._stored)
        return call

    def attach(
        self, agent: str, request_id: str, *, on_question: OnQuestion | None = None
    ) -> AsyncCall:
        """Return one of your async calls to `agent` by its id. Nothing is sent until it is used.

        `on_question` gets questions only if the call was started as an interactive one.
        """
        return AsyncCall(
            self._api, self._timeouts, agent, request_id, None, self._delegation, on_question
        )

    async def questions(
        self, agent: str | None = None, request_id: str | None = None
    ) -> list[OpenQuestion]:
        """The open questions that you may answer, as a caller or an agent's owner, oldest first.

        `agent` and `request_id` narrow the list, which holds at most 1,000.
        """
        agent_id = await resolve_agent(self._api, agent) if agent else None
        return await list_questions(self._api, self._delegation, agent_id, request_id)

    async def answer(
        self,
        agent: str,
        request_id: str,
        question_id: str,
        answer: str | bool,
        *,
        reason: str | None = None,
    ) -> None:
        """Answer a question of any call by its ids. Otherwise this is `Call.answer`."""
        await self.attach(agent, request_id).answer(question_id, answer, reason=reason)

    async def record(self, agent: str, request_id: str) -> CallDetails:
        """The record of a call that you made, or that one of your agents received."""
        return await self._stored.record(await resolve_agent(self._api, agent), request_id)

    async def calls(
        self,
        agent: str | None = None,
        *,
        state: str | Sequence[str] = (),
        caller: str | None = None,
        since: datetime | None = None,
        limit: int | None = None,
    ) -> AsyncGenerator[CallSummary]:
        """Yield your calls and the calls to your agents, newest first, without their content.

        `caller` is a login, a user's id, `agent-<id>` or `platform`. A naive `since` is local time.
        """
        agent_id = await resolve_agent(self._api, agent) if agent else None
        states = [state] if isinstance(state, str) else state
        async for call in self._stored.calls(agent_id, states, caller, since, limit):
            yield call

    async def storage(self) -> StorageUse:
        """How many bytes the hub stores for your account, and how many it may."""
        return await self._stored.use()

    async def store_file(self, file: FileSource, *, progress: Progress = no_progress) -> StoredFile:
        """Upload a file once, to `attach` it to any number of calls."""
        with as_config_error():
            source = named(file)
        return await self._stored.add_file(source, progress)

    async def stored_files(self) -> list[StoredFile]:
        return await self._stored.files()

    async def delete_file(self, file_id: str) -> None:
        await self._stored.delete_file(file_id)

    async def delete_session(self, agent: str, session_key: str) -> None:
        """Delete one of your sessions with `agent`, with its calls' content and files."""
        agent_id, key = await resolve_agent(self._api, agent), quote(session_key.strip(), safe="")
        await self._api.request("DELETE", f"/api/agents/{agent_id}/sessions/{key}")

    async def delete_idle_sessions(self, agent: str, idle_for: float) -> int:
        """Delete the sessions with `agent` that have been idle for `idle_for` seconds.

        They include those that your own agents began. Returns their number.
        """
        path = f"/api/storage/sessions/{await resolve_agent(self._api, agent)}"
        return int((await self._api.request("DELETE", f"{path}?idle_for={idle_for:f}"))["deleted"])

    async def upload(
        self,
        agent: str,
        *paths: PathLike,
        progress: Progress = no_progress,
        request_id: str | None = None,
    ) -> Transfer:
        """Send files or folders to `agent` for your later calls, and wait until it checks them.

        `request_id` tells the agent which call they are for, if you will give that call an id.
        """
        return await self._upload(agent, paths, progress, self._delegation, request_id)

    async def _upload(
        self,
        agent: str,
        paths: Iterable[PathLike],
        progress: Progress,
        delegation: Delegation,
        request_id: str | None = None,
    ) -> Transfer:
        agent_id = await resolve_agent(self._api, agent)
        return await upload(self._api, agent_id, paths, progress, request_id, delegation)

    def _make_call(self, params: CallParams, on_question: OnQuestion | None = None) -> Call:
        return Call(self._api, self._timeouts, params, self._open_calls, on_question, self._stored)

    async def close(self) -> None:
        """Cancel the streamed calls that are still open. Async calls go on."""
        await asyncio.gather(*(call._abandon() for call in list(self._open_calls)))
        await self._api.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
