"""An agent that behaves as each request tells it to."""

import asyncio
import contextlib
import uuid
from collections.abc import AsyncIterator
from pathlib import Path

import roost

CHUNKS = [f"{number:03} " * 25 for number in range(20)]
REPLY = "".join(CHUNKS)
_PAUSE = 0.05


class ScriptedAgent:
    """Obeys the commands `reply`, `slow`, `fail`, `hang`, `endless`, `files` and `delegate`."""

    def __init__(self, agent_id: str, url: str, token: str, file: Path) -> None:
        self.id = agent_id
        self._file = file
        self._stopped: dict[str, asyncio.Event] = {}
        self._agent = roost.Agent(
            self._answer,
            agent_id=agent_id,
            url=url,
            token=token,
            heartbeat_interval=1,
            on_upload=self._take,
        )

    @contextlib.asynccontextmanager
    async def online(self) -> AsyncIterator[None]:
        async def serve() -> None:
            with contextlib.suppress(roost.Disconnected):  # Some are deleted while online.
                await self._agent.serve()

        async with asyncio.TaskGroup() as group:
            serving = group.create_task(serve())
            await self._agent.wait_until_online()
            yield
            serving.cancel()

    def endless_command(self) -> tuple[str, asyncio.Event]:
        """A command to stream for ever, and an event that is set when the hub cancels the call."""
        command = f"endless {uuid.uuid4()}"
        return command, self._stopped.setdefault(command, asyncio.Event())

    async def _answer(self, request: roost.Request) -> AsyncIterator[str | roost.Files]:
        command = request.content.split()[0]
        match command:
            case "reply" | "slow":
                for chunk in CHUNKS:
                    yield chunk
                    await asyncio.sleep(_PAUSE if command == "slow" else 0)
            case "fail":
                raise roost.CallFailed("agent_busy", "As commanded")
            case "hang":
                await asyncio.Event().wait()
            case "endless":
                try:
                    while True:
                        yield CHUNKS[0]
                        await asyncio.sleep(4 * _PAUSE)
                finally:
                    self._stopped.pop(request.content).set()
            case "files":
                yield roost.Files(self._file.parent)
            case "delegate":
                yield await request.call(self.id, "reply").text()

    async def _take(self, upload: roost.Upload) -> None:
        assert upload.sizes == {self._file.name: self._file.stat().st_size}
