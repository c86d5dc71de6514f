"""A call in progress, which resumes by itself after a dropped connection."""

import asyncio
import contextlib
import uuid
from collections.abc import AsyncGenerator, AsyncIterator
from dataclasses import dataclass, field
from urllib.parse import quote

import msgspec

from roost.api import HubApi, is_temporary
from roost.backoff import Backoff
from roost.delegation import NOT_DELEGATED, Delegation
from roost.directory import resolve_agent
from roost.errors import CallFailed, ConfigError, Refused, RoostError, Unreachable
from roost.files.archives import PathLike, Progress, no_progress
from roost.files.calling import Transfer, download
from roost_protocol.codes import ErrorCode
from roost_protocol.events import CallEvent, ChunkEvent, DoneEvent, ErrorEvent
from roost_protocol.frames import Attachment
from roost_protocol.sse import EventReader, decode_event
from roost_protocol.text import well_formed

_CANCEL_TIMEOUT = 5


@dataclass(frozen=True)
class CallParams:
    agent: str
    task: str
    request_id: str = field(default_factory=lambda: str(uuid.uuid4()))
    session_key: str | None = None
    delegation: Delegation = NOT_DELEGATED
    with_files: bool = False

    def body(self) -> dict[str, object]:
        return {
            "task_description": well_formed(self.task),
            "request_id": self.request_id,
            "resumable": True,
            "with_files": self.with_files,
            **self.delegation.fields(),
        }

    def headers(self) -> dict[str, str]:
        headers = self.delegation.headers()
        if self.session_key:
            headers["X-Session-Key"] = quote(self.session_key.strip(), safe=":")
        return headers


class Call:
    """A call made by `Client.call`. Iterate over it for the chunks, or await `text()`.

    Iteration ends only when the reply is complete. Any other outcome raises a RoostError.
    """

    def __init__(
        self,
        api: HubApi,
        params: CallParams,
        *,
        resume_timeout: float,
        silence: float,
        open_calls: set["Call"],
    ) -> None:
        self.request_id = params.request_id
        self.session_key = params.session_key
        """Pass this to a later call to continue the conversation.

        It is set once the call starts.
        """
        self.attachments: tuple[Attachment, ...] = ()
        """What the agent attached to its reply. Set when the reply is complete."""
        self._api = api
        self._agent = params.agent
        self._params = params
        self._resume_timeout = resume_timeout
        self._silence = silence
        self._open_calls = open_calls
        self._position = 0
        self._accepted = False
        self._done_event: DoneEvent | None = None

    async def __aiter__(self) -> AsyncIterator[ChunkEvent]:
        async with contextlib.aclosing(self._events()) as events:
            async for event in events:
                if isinstance(event, ChunkEvent):
                    yield event

    async def text(self) -> str:
        """The whole reply, without thinking or tool activity."""
        return "".join([chunk.delta async for chunk in self if chunk.is_text])

    async def download(
        self, directory: PathLike, *, progress: Progress = no_progress
    ) -> Transfer | None:
        """Fetch the files of a call made `with_files`. Returns None if the agent produced none.

        This waits for the reply first. A failure raises TransferFailed, and leaves no partial file.
        """
        if not self._params.with_files:
            raise ConfigError("Only a call that was made with_files has files to download")
        if self._done_event is None:
            await self.text()
        assert self._done_event
        return await download(self._api, self._agent, self._done_event, directory, progress)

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
        """Yield every event through `done`. After yielding an `error` event, raise CallFailed."""
        self._agent = await resolve_agent(self._api, self._agent)
        self._open_calls.add(self)
        self._position = 0  # Iterating over a call again replays it from the start.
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
            # This is safe to retry: given a request id that it knows, the hub attaches to the
            # existing call.
            method, path, body = "POST", f"/api/agents/{self._agent}/call", self._params.body()
            headers |= self._params.headers()
        ending: DoneEvent | ErrorEvent | None = None
        stream = self._api.stream(method, path, body, headers=headers, silence=self._silence)
        async with stream as response:
            self._accepted = True
            self.session_key = response.headers.get("X-Session-Key", self.session_key)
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
        self.attachments, self._done_event = ending.attachments, ending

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
        return None  # Skip event types that are newer than this client.
