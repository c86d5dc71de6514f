"""A streamed call, which lasts only as long as its caller reads it."""

import asyncio
import contextlib
import math
import uuid
from collections.abc import AsyncGenerator, AsyncIterator
from dataclasses import dataclass, field
from urllib.parse import quote

import httpx

from roost.answers import OnQuestion
from roost.api import HubApi, is_temporary
from roost.base_call import ACCEPT_EVENTS, BaseCall, Timeouts
from roost.delegation import NOT_DELEGATED, Delegation
from roost.directory import resolve_agent
from roost.errors import ConfigError, Refused, RoostError
from roost.files.archives import PathLike, Progress, no_progress
from roost.files.calling import Transfer, download
from roost_protocol.events import CallEvent, DoneEvent, ErrorEvent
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
    queue_for: float | None = None
    interactive: bool = False

    def __post_init__(self) -> None:
        # JSON would carry these as null, which means no queueing. The hub checks the range.
        if self.queue_for is not None and not math.isfinite(self.queue_for):
            raise ConfigError(f"queue_for must be a number of seconds, not {self.queue_for}")

    def body(self) -> dict[str, object]:
        return {
            "task_description": well_formed(self.task),
            "request_id": self.request_id,
            "resumable": True,
            "with_files": self.with_files,
            **({"queue_for": self.queue_for} if self.queue_for else {}),
            **({"interactive": True} if self.interactive else {}),
            **self.delegation.fields(),
        }

    def headers(self) -> dict[str, str]:
        headers = self.delegation.headers()
        if self.session_key:
            headers["X-Session-Key"] = quote(self.session_key.strip(), safe=":")
        return headers


class Call(BaseCall):
    """A call made by `Client.call`. Iterate over it for the chunks, or await `text()`.

    Iteration ends only when the reply is complete. Any other outcome raises a RoostError.
    """

    def __init__(
        self,
        api: HubApi,
        timeouts: Timeouts,
        params: CallParams,
        open_calls: set["Call"],
        on_question: OnQuestion | None,
    ) -> None:
        super().__init__(
            api,
            timeouts,
            params.agent,
            params.request_id,
            params.session_key,
            params.delegation,
            on_question,
        )
        self._params = params
        self._open_calls = open_calls
        self._accepted = False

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
            await self._api.request("POST", self._path("calls/{id}/cancel"))
            self._open_calls.discard(self)

    async def _abandon(self) -> None:
        # If this fails too, the hub cancels the call when its grace period is over.
        with contextlib.suppress(RoostError, TimeoutError):
            async with asyncio.timeout(_CANCEL_TIMEOUT):
                await self.cancel()
        self._open_calls.discard(self)

    async def _events(self) -> AsyncGenerator[CallEvent]:
        self._agent = await resolve_agent(self._api, self._agent)
        self._open_calls.add(self)
        try:
            async with contextlib.aclosing(self._follow()) as events:
                async for event in events:
                    if isinstance(event, DoneEvent | ErrorEvent):
                        self._open_calls.discard(self)
                    yield event
        except Refused as error:
            if not is_temporary(error):
                self._open_calls.discard(self)
            raise
        finally:
            await self._abandon()

    @contextlib.asynccontextmanager
    async def _open_stream(self, position: int) -> AsyncIterator[httpx.Response]:
        if self._accepted:
            stream = self._get_events(position)
        else:
            # This is safe to retry: given a request id that it knows, the hub attaches to the
            # existing call.
            stream = self._api.stream(
                "POST",
                self._path("call"),
                self._params.body(),
                headers=ACCEPT_EVENTS | self._params.headers(),
                silence=self._timeouts.silence,
            )
        async with stream as response:
            self._accepted = True
            self.session_key = response.headers.get("X-Session-Key", self.session_key)
            yield response
