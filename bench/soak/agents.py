"""An agent that behaves as each request tells it to."""

import asyncio
import contextlib
import uuid
from collections.abc import AsyncIterator
from pathlib import Path

import roost
from bench.soak.deployment import MAX_WAIT_SECONDS

CHUNKS = [f"{number:03} " * 25 for number in range(20)]
REPLY = "".join(CHUNKS)
_PAUSE = 0.05


class ScriptedAgent:
    """Obeys the commands in `_answer`. A replica takes one call at a time."""

    def __init__(
        self, agent_id: str, url: str, token: str, file: Path, *, replica: bool = False
    ) -> None:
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
            replica=replica,
            max_calls=1 if replica else None,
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

    async def drain(self) -> None:
        await self._agent.drain()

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
            case "ask":
                yield str(await request.ask("Which?", timeout=MAX_WAIT_SECONDS))
            case "approve":
                yield str(bool(await request.approve("May I?", timeout=1)))
            case "delegate":
                yield await request.call(self.id, "reply").text()

    async def _take(self, upload: roost.Upload) -> None:
        assert upload.sizes == {self._file.name: self._file.stat().st_size}
