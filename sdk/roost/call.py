"""A call in progress, which picks itself up where a connection dropped it."""

import asyncio
import contextlib
import uuid
from collections.abc import AsyncGenerator, AsyncIterator

import msgspec

from roost.api import HubApi, is_temporary
from roost.backoff import Backoff
from roost.directory import resolve_agent
from roost.errors import CallFailed, Refused, RoostError, Unreachable
from roost_protocol.codes import ErrorCode
from roost_protocol.events import CallEvent, ChunkEvent, DoneEvent, ErrorEvent
from roost_protocol.frames import Attachment
from roost_protocol.sse import EventReader, decode_event

_CANCEL_TIMEOUT = 5


class Call:
    """Iterate over it for the chunks, or await `text()`. Made by `Client.call`.

    Iteration ends only when the reply is complete; anything else raises a RoostError.
    """

    def __init__(
        self,
        api: HubApi,
        agent: str,
        task: str,
        *,
        request_id: str | None,
        resume_timeout: float,
        silence: float,
        open_calls: set["Call"],
    ) -> None:
        self.request_id = request_id or str(uuid.uuid4())
        self.attachments: tuple[Attachment, ...] = ()
        """What the agent attached to its reply. Set when the reply is complete."""
        self._api = api
        self._agent = agent
        self._body = {"task_description": task, "request_id": self.request_id, "resumable": True}
        self._resume_timeout = resume_timeout
        self._silence = silence
        self._open_calls = open_calls
        self._position = 0
        self._accepted = False

    async def __aiter__(self) -> AsyncIterator[ChunkEvent]:
        async with contextlib.aclosing(self._events()) as events:
            async for event in events:
                if isinstance(event, ChunkEvent):
                    yield event

    async def text(self) -> str:
        """The whole reply, without thinking or tool activity."""
        return "".join([chunk.delta async for chunk in self if chunk.is_text])

    async def cancel(self) -> None:
        """Stop the agent. Does nothing if the call has not begun, or has ended."""
        if self in self._open_calls:
            await self._api.request("POST", f"{self._path}/cancel")
            self._open_calls.discard(self)

    async def _abandon(self) -> None:
        # If this fails too, the hub cancels the call when its grace period is over.
        with contextlib.suppress(RoostError, TimeoutError):
            async with asyncio.timeout(_CANCEL_TIMEOUT):
                await self.cancel()
        self._open_calls.discard(self)

    @property
    def _path(self) -> str:
        return f"/api/agents/{self._agent}/calls/{self.request_id}"

    async def _events(self) -> AsyncGenerator[CallEvent]:
        """Every event up to `done`, or up to `error` and then CallFailed."""
        self._agent = await resolve_agent(self._api, self._agent)
        self._open_calls.add(self)
        self._position = 0  # Reading a call again gives all of it again.
        backoff = Backoff()
        try:
            while True:
                try:
                    async with contextlib.aclosing(self._connect(backoff)) as events:
                        async for event in events:
                            yield event
                    return
                except RoostError as error:
                    self._raise_unless_worth_retrying(error, backoff)
                await backoff.wait()
        finally:
            await self._abandon()

    async def _connect(self, backoff: Backoff) -> AsyncGenerator[CallEvent]:
        reader = EventReader()
        headers = {"Accept": "text/event-stream"}
        if self._accepted:
            method, path, body = "GET", f"{self._path}/events", None
            headers["Last-Event-ID"] = str(self._position)
        else:
            # Safe to repeat: the hub attaches a request id that it knows to the same call.
            method, path, body = "POST", f"/api/agents/{self._agent}/call", self._body
        ending: DoneEvent | ErrorEvent | None = None
        stream = self._api.stream(method, path, body, headers=headers, silence=self._silence)
        async with stream as response:
            self._accepted = True
            async for data in response.aiter_bytes():
                backoff.reset()
                for raw in reader.feed(data):
                    event = _decode(raw.data)
                    self._position = int(raw.id) if raw.id else self._position
                    if isinstance(event, DoneEvent | ErrorEvent):
                        ending = event
                    elif event:
                        yield event
                if ending:
                    break
        if ending is None:
            raise Unreachable(f"The stream from {self._api.url} was cut")
        self._open_calls.discard(self)
        yield ending
        if isinstance(ending, ErrorEvent):
            raise CallFailed(ending.code, ending.message)
        self.attachments = ending.attachments

    def _raise_unless_worth_retrying(self, error: RoostError, backoff: Backoff) -> None:
        if isinstance(error, Refused) and not is_temporary(error):
            self._open_calls.discard(self)
            if error.code == ErrorCode.GONE:
                raise CallFailed(ErrorCode.DATA_LOST, error.message) from None
        if not is_temporary(error) or backoff.failing_for >= self._resume_timeout:
            raise error


def _decode(data: str) -> CallEvent | None:
    try:
        return decode_event(data.encode())
    except msgspec.ValidationError:
        return None  # A kind of event that is newer than this client.
