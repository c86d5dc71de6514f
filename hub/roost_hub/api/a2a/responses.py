"""The responses that last as long as a task. Hanging up on one leaves the task running."""

import asyncio

from starlette.types import Scope

from roost_hub.api.a2a.formats import Answer, TaskFormat, Updates
from roost_hub.calls.reader import Reader, Sink
from roost_hub.web.event_stream import EventStream

_PING_SECONDS = 2  # The official client gives up after 5 s of silence.
_PAST_ALL_CHUNKS = 2**48


class _TaskResponse(EventStream):
    def __init__(self, form: TaskFormat, position: int, opening: bytes = b"") -> None:
        super().__init__(form.engine, form.key, position, form, opening=opening)
        self._closing = form.closing

    async def _serve(self, scope: Scope, reader: Reader) -> None:
        hub = scope["state"]["hub"]
        hub.requests_in_hand += 1  # A node that is draining must wait for the closing too.
        # By the clock: a reader can be silent while it is busy with chunks that are not text.
        pings = asyncio.create_task(_ping(reader.sink, reader.form.ping))
        try:
            await super()._serve(scope, reader)
            if not reader.stopped:
                reader.sink.write(await self._closing())
        finally:
            pings.cancel()
            hub.requests_in_hand -= 1


class TaskStream(_TaskResponse):
    def __init__(self, form: Updates) -> None:
        super().__init__(form, 0, form.opening)


class TaskAnswer(_TaskResponse):
    media_type = "application/json"

    def __init__(self, form: Answer) -> None:
        super().__init__(form, _PAST_ALL_CHUNKS)
        self.headers["Content-Type"] = self.media_type


async def _ping(sink: Sink, ping: bytes) -> None:
    while True:
        await asyncio.sleep(_PING_SECONDS)
        if not sink.congested:
            sink.write(ping)
