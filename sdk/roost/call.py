"""A streamed call, which lasts only as long as its caller reads it."""

import asyncio
import contextlib
from collections.abc import AsyncGenerator, AsyncIterator

import httpx

from roost.answers import OnQuestion
from roost.api import HubApi, is_temporary
from roost.base_call import ACCEPT_EVENTS, BaseCall, Timeouts
from roost.call_params import CallParams
from roost.directory import resolve_agent
from roost.errors import ConfigError, Refused, RoostError
from roost.files.archives import PathLike, Progress, no_progress
from roost.files.calling import Transfer, download
from roost.stored import Stored
from roost_protocol.events import CallEvent, DoneEvent, ErrorEvent

_CANCEL_TIMEOUT = 5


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
        stored: Stored,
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
        self._stored = stored
        self._accepted = False

    async def download(
        self, directory: PathLike, *, progress: Progress = no_progress
    ) -> Transfer | None:
        """Fetch the files of a call made `with_files`. Returns None if the agent produced none.

        This waits for the reply first. A failure raises TransferFailed, and leaves no partial file.
        """
        if not self._params.with_files:
            raise ConfigError("Only a call that was made with_files has files to download")
        ending = await self._ending()
        return await download(self._api, self._agent, ending, directory, progress)

    async def cancel(self) -> None:
        """Stop the agent. Does nothing if the call has not begun, or has ended."""
        if self in self._open_calls:
            await self._api.request("POST", self._path("calls/{id}/cancel"))
            self._open_calls.discard(self)

    async def _wait_for_end(self) -> None:
        async for _ in self:
            pass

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
        async with contextlib.AsyncExitStack() as stack:
            if self._accepted:
                response = await stack.enter_async_context(self._get_events(position))
            else:
                async with self._params.payload.sending(self._stored) as fields:
                    # This is safe to retry: given a request id that it knows, the hub attaches to
                    # the existing call.
                    stream = self._api.stream(
                        "POST",
                        self._path("call"),
                        self._params.body() | fields,
                        headers=ACCEPT_EVENTS | self._params.headers(),
                        silence=self._timeouts.silence,
                    )
                    response = await stack.enter_async_context(stream)
            self._accepted = True
            self.session_key = response.headers.get("X-Session-Key", self.session_key)
            yield response
