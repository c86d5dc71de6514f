"""An async call, which runs whether or not anybody reads it."""

import asyncio
import contextlib
from collections.abc import AsyncGenerator
from contextlib import AbstractAsyncContextManager

import httpx
import msgspec

from roost.base_call import BaseCall
from roost.call_params import CallParams
from roost.directory import resolve_agent
from roost.errors import CallFailed, Refused
from roost.files.archives import PathLike, Progress, no_progress
from roost.files.calling import Transfer, download
from roost.question_tasks import QuestionTasks
from roost.stored import Stored
from roost_protocol.calls import CallStatus, OpenQuestion
from roost_protocol.codes import ErrorCode
from roost_protocol.events import CallEvent, ChunkEvent, DoneEvent, ErrorEvent, StartEvent
from roost_protocol.reply_text import ReplyText

_MIN_POLL_INTERVAL, _MAX_POLL_INTERVAL = 0.05, 2


class AsyncCall(BaseCall):
    """A call from `Client.start` or `Client.attach`. Read it like a `Call`, or `wait` for it.

    Only `cancel` stops the agent. Leaving a loop early or closing the client does not.
    """

    callback_secret: str | None = None
    """Signs the request to the call's `callback_url`. Only `Client.start` sets it."""
    _exists = False
    """Whether the hub has confirmed that this is an async call of ours."""

    async def status(self) -> CallStatus:
        """The call's state now. Raises Refused if you have no such call, or it has expired."""
        found = await self._request("GET", "task-status/{id}")
        if found.get("status") not in ("completed", "failed"):
            found["status"] = "running"  # A later hub may have more words for a call that is open.
        status = msgspec.convert(found, CallStatus)
        self._exists, self.session_key = True, status.session_key or self.session_key
        return status

    async def statuses(self) -> AsyncGenerator[CallStatus]:
        """Poll the call's status, and yield each result. The last is that of the ended call."""
        pause, state = _MIN_POLL_INTERVAL, None
        while not (status := await self.status()).has_ended:
            yield status
            if status.state != state:
                pause, state = _MIN_POLL_INTERVAL, status.state
            await asyncio.sleep(pause)
            pause = min(pause * 1.5, _MAX_POLL_INTERVAL)
        self._end(_ending_of(status))
        yield status

    async def wait(self) -> CallStatus:
        """Wait for the call to complete, without reading its chunks. Raises CallFailed."""
        tasks = QuestionTasks(self._respond, self.questions)
        async with contextlib.aclosing(tasks.during(self.statuses())) as statuses:
            async for status in statuses:
                tasks.listed(each for each in status.questions if each.to == "caller")
        return completed(status)

    async def questions(self) -> list[OpenQuestion]:
        """The call's open questions, oldest first. Those to the agent's owner are included."""
        status = await self._status_if_any()
        return list(status.questions) if status else await super().questions()

    async def download(
        self, directory: PathLike, *, progress: Progress = no_progress
    ) -> Transfer | None:
        """Fetch the files of a call started `with_files`. Returns None if there are none.

        This waits for the reply first. A failure raises TransferFailed, and leaves no partial file.
        """
        ending = await self._ending()
        return await download(self._api, self._agent, ending, directory, progress)

    async def cancel(self) -> None:
        """Stop the agent. A call that has ended stays as it ended. This is not retried."""
        self._agent = await resolve_agent(self._api, self._agent)
        await self._api.request("POST", self._path("calls/{id}/cancel"))

    async def _wait_for_end(self) -> None:
        await self.wait()

    async def _start(self, params: CallParams, stored: Stored) -> None:
        self._agent = await resolve_agent(self._api, self._agent)
        async with params.payload.sending(stored) as fields:
            # This is safe to retry: the hub does not run a request id twice.
            body = {**params.body(), **fields, "mode": "async"}
            accepted = await self._request("POST", "call", body, params.headers())
        self.callback_secret = fields.get("callback_secret") or accepted.get("callback_secret")
        self._exists, self.session_key = True, accepted["session_key"]

    async def _status_if_any(self) -> CallStatus | None:
        """None if the call is unknown, or is a streamed one, which has events but no status."""
        try:
            return await self.status()
        except Refused as error:
            if error.code != ErrorCode.NOT_FOUND:
                raise
            return None

    async def _events(self) -> AsyncGenerator[CallEvent]:
        if self._exists or await self._status_if_any():
            yield StartEvent(self.request_id, self.session_key)  # The hub's log does not hold it.
        text = ReplyText()
        try:
            async with contextlib.aclosing(self._follow()) as events:
                async for event in events:
                    if isinstance(event, ChunkEvent):
                        text.add(event)
                    yield event
        except Refused as error:
            if error.code != ErrorCode.GONE or not (rest := await self._rest_after(str(text))):
                raise
            for event in rest:
                yield event

    async def _rest_after(self, text: str) -> list[CallEvent]:
        """Make the remaining events from the result, which the hub keeps for longer than them.

        The list is empty if the result is gone too, or does not continue `text`.
        """
        if not (status := await self._status_if_any()):
            return []
        ending, result = _ending_of(status), status.result or ""
        if isinstance(ending, ErrorEvent):
            return [ending]
        if not (status.has_ended and result.startswith(text)):
            return []
        return [ending] if result == text else [ChunkEvent(result[len(text) :]), ending]

    def _open_stream(self, position: int) -> AbstractAsyncContextManager[httpx.Response]:
        # Given a position, the hub reports an unknown call as lost. Without one, as not found.
        is_known = position or self._exists
        return self._get_events(position if is_known else None)


def completed(status: CallStatus) -> CallStatus:
    """Return the status of a call that has ended, or raise CallFailed if it failed."""
    if isinstance(ending := _ending_of(status), ErrorEvent):
        raise CallFailed(ending.code, ending.message)
    return status


def _ending_of(status: CallStatus) -> DoneEvent | ErrorEvent:
    if status.status == "failed":
        return ErrorEvent(status.error_code or "", status.error_message or "", status.usage)
    return DoneEvent(
        status.attachments, status.file_transfer_offer, status.files, status.data, status.usage
    )
