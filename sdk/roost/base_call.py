"""What streamed and async calls share: reading events, and resuming after a dropped connection."""

import abc
import contextlib
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from urllib.parse import quote

import httpx
import msgspec

from roost.api import HubApi, is_temporary
from roost.backoff import Backoff
from roost.errors import CallFailed, Refused, RoostError, Unreachable
from roost_protocol.codes import ErrorCode
from roost_protocol.events import CallEvent, ChunkEvent, DoneEvent, ErrorEvent, Event
from roost_protocol.frames import Attachment
from roost_protocol.sse import EventReader, decode_event

ACCEPT_EVENTS = {"Accept": "text/event-stream"}


@dataclass(frozen=True)
class Timeouts:
    """A client's `resume_timeout` and `silence`, in seconds."""

    resume: float
    silence: float


class BaseCall(abc.ABC):
    def __init__(
        self, api: HubApi, timeouts: Timeouts, agent: str, request_id: str, session_key: str | None
    ) -> None:
        self.request_id = request_id
        self.session_key = session_key
        """Pass this to a later call to continue the conversation.

        It is set once the call starts. It is None for a call that came from `Client.attach`.
        """
        self.attachments: tuple[Attachment, ...] = ()
        """What the agent attached to its reply. Set when the reply is complete."""
        self._api = api
        self._timeouts = timeouts
        self._agent = agent
        self._done_event: DoneEvent | None = None

    async def __aiter__(self) -> AsyncIterator[ChunkEvent]:
        async with contextlib.aclosing(self.events()) as events:
            async for event in events:
                if isinstance(event, ChunkEvent):
                    yield event

    async def text(self) -> str:
        """The whole reply, without thinking or tool activity."""
        return "".join([chunk.delta async for chunk in self if chunk.is_text])

    async def events(self) -> AsyncGenerator[Event, None]:
        """Yield every event from the first through DoneEvent. After ErrorEvent, raise CallFailed.

        Later releases may add kinds of event, so ignore any that you do not know.
        """
        async with contextlib.aclosing(self._events()) as events:
            try:
                async for event in events:
                    if isinstance(event, DoneEvent):
                        self._complete(event)
                    yield event
                    if isinstance(event, ErrorEvent):
                        raise CallFailed(event.code, event.message)
            except Refused as error:
                if error.code == ErrorCode.GONE:
                    raise CallFailed(ErrorCode.DATA_LOST, error.message) from None
                raise

    @abc.abstractmethod
    def _events(self) -> AsyncGenerator[CallEvent]:
        """Yield the call's events, of which the last is its ending."""

    @abc.abstractmethod
    def _open_stream(self, position: int) -> AbstractAsyncContextManager[httpx.Response]:
        """Ask the hub for the events after `position`."""

    def _complete(self, ending: DoneEvent) -> None:
        self.attachments, self._done_event = ending.attachments, ending

    def _path(self, route: str) -> str:
        return f"/api/agents/{self._agent}/" + route.format(id=quote(self.request_id, safe=""))

    def _get_events(self, position: int | None) -> AbstractAsyncContextManager[httpx.Response]:
        resume = {} if position is None else {"Last-Event-ID": str(position)}
        return self._api.stream(
            "GET",
            self._path("calls/{id}/events"),
            query={"vocabulary": "call"},  # The call may have been made through the chat route.
            headers=ACCEPT_EVENTS | resume,
            silence=self._timeouts.silence,
        )

    async def _follow(self) -> AsyncGenerator[CallEvent]:
        """Yield each event once, through the ending, over as many connections as that takes."""
        position, backoff = 0, Backoff()
        ending: DoneEvent | ErrorEvent | None = None
        while ending is None:
            async with self._retrying(backoff), self._open_stream(position) as response:
                reader = EventReader()
                async for data in response.aiter_bytes():
                    backoff.reset()
                    for raw in reader.feed(data):
                        event = _decode(raw.data)
                        position = int(raw.id) if raw.id else position
                        if isinstance(event, DoneEvent | ErrorEvent):
                            ending = event
                        elif event:
                            yield event
                    if ending:
                        break
                else:
                    raise Unreachable(f"The stream from {self._api.url} was cut")
        yield ending

    @contextlib.asynccontextmanager
    async def _retrying(self, backoff: Backoff) -> AsyncIterator[None]:
        """Swallow a temporary failure, and wait until it is time for the next attempt."""
        try:
            yield
        except RoostError as error:
            if not is_temporary(error) or backoff.failing_for >= self._timeouts.resume:
                raise
            await backoff.wait()


def _decode(data: str) -> CallEvent | None:
    try:
        return decode_event(data.encode())
    except msgspec.ValidationError:
        return None  # Skip event types that are newer than this client.
