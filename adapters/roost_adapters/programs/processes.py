"""A child program and all that it starts, none of which outlives its use."""

import asyncio
import codecs
import contextlib
import json
import os
import sys
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from roost_adapters.messages import object_in

_KEEPER = Path(__file__).with_name("supervisor.py")
_READ_SIZE = 64 * 1024
_STDERR_TAIL = 2000
_TIME_TO_EXIT = 5


class ProcessTree:
    def __init__(self) -> None:
        self.before_stopping: Callable[[], Awaitable[None]] | None = None
        """For whoever reads `stdout` in the background, to let go of it."""
        self._process: asyncio.subprocess.Process | None = None
        self._lifeline: int | None = None
        self._draining: asyncio.Task[None] | None = None
        self._reading = asyncio.Lock()
        self._stderr = b""

    @property
    def running(self) -> bool:
        return (
            self._process is not None
            and self._process.returncode is None
            and self._lifeline is not None
        )

    @property
    def stdin(self) -> asyncio.StreamWriter:
        assert self._process
        assert self._process.stdin
        return self._process.stdin

    @property
    def stdout(self) -> asyncio.StreamReader:
        assert self._process
        assert self._process.stdout
        return self._process.stdout

    @property
    def stderr_tail(self) -> str:
        return self._stderr.decode(errors="replace").strip()

    async def start(
        self, arguments: Sequence[str], environment: Mapping[str, str], directory: Path
    ) -> None:
        # The keeper ends the tree when this pipe closes, which it does however we die.
        far_end, self._lifeline = os.pipe()
        try:
            self._process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-I", "-S", str(_KEEPER), str(far_end), *arguments),
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                stderr=asyncio.subprocess.PIPE,
                cwd=directory,
                env=environment,
                pass_fds=[far_end],
                start_new_session=True,
            )
        finally:
            os.close(far_end)
        self._draining = asyncio.create_task(self._drain_stderr())

    def give_input(self, text: str) -> None:
        """All of it. It is buffered, so a program need not read before it writes, or at all."""
        self.stdin.write(text.encode())
        self.stdin.close()

    def send(self, message: object) -> None:
        self.stdin.write(json.dumps(message).encode() + b"\n")

    async def output(self) -> AsyncIterator[str]:
        """Text as it comes, whatever the length of its lines."""
        decoder = codecs.getincrementaldecoder("utf-8")("replace")
        while data := await self.stdout.read(_READ_SIZE):
            if text := decoder.decode(data):
                yield text
        if text := decoder.decode(b"", final=True):
            yield text

    async def finish(self) -> int:
        """Give a program that has said its all a moment to save its state. Returns as `wait`."""
        self.stdin.close()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_TIME_TO_EXIT):
                await self._discard_output()
        await self.kill()
        return await self.wait()

    async def wait(self) -> int:
        """The program's exit status, or 128 plus its signal, once its descendants are gone too."""
        assert self._process
        assert self._draining
        status = await self._process.wait()
        await asyncio.wait([self._draining])
        self._cut_lifeline()
        return status

    async def kill(self) -> None:
        self._cut_lifeline()
        if self._process:
            await self._discard_output()  # asyncio reports an exit only when the pipes are empty.
            await self.wait()

    def _cut_lifeline(self) -> None:
        if self._lifeline is not None:
            os.close(self._lifeline)
            self._lifeline = None

    async def _discard_output(self) -> None:
        if self.before_stopping:
            await self.before_stopping()
        async with self._reading:  # Two may be stopping it at once.
            while await self.stdout.read(_READ_SIZE):
                pass

    async def _drain_stderr(self) -> None:
        assert self._process
        assert self._process.stderr
        while data := await self._process.stderr.read(_READ_SIZE):
            self._stderr = (self._stderr + data)[-_STDERR_TAIL:]


async def json_lines(output: AsyncIterator[str]) -> AsyncIterator[dict[str, Any]]:
    """The objects in a program's output. Other lines, such as banners, are passed over."""
    pending: list[str] = []
    async for text in output:
        *ends, rest = text.split("\n")
        for end in ends:
            line, pending = "".join([*pending, end]), []
            if (found := object_in(line)) is not None:
                yield found
        pending.append(rest)
    if (found := object_in("".join(pending))) is not None:
        yield found
