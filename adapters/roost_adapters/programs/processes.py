"""Runs a child program under a supervisor, so that none of its descendants outlives it."""

import asyncio
import codecs
import contextlib
import os
import sys
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from roost_adapters import lenient_json
from roost_adapters.messages import parse_object

_SUPERVISOR = Path(__file__).with_name("supervisor.py")
_READ_SIZE = 64 * 1024
_STDERR_TAIL = 2000
_EXIT_TIMEOUT = 5


class ProcessTree:
    def __init__(self) -> None:
        self.before_stopping: Callable[[], Awaitable[None]] | None = None
        """A background reader of `stdout` sets this to a function that stops its reading."""
        self._process: asyncio.subprocess.Process | None = None
        self._supervisor_pipe: int | None = None
        self._stderr_task: asyncio.Task[None] | None = None
        self._stdout_lock = asyncio.Lock()
        self._stderr = b""

    @property
    def running(self) -> bool:
        return (
            self._process is not None
            and self._process.returncode is None
            and self._supervisor_pipe is not None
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
        # The supervisor terminates the tree when this pipe closes. The kernel closes it however the
        # connector exits.
        read_end, self._supervisor_pipe = os.pipe()
        try:
            self._process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-I", "-S", str(_SUPERVISOR), str(read_end), *arguments),
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                stderr=asyncio.subprocess.PIPE,
                cwd=directory,
                env=environment,
                pass_fds=[read_end],
                start_new_session=True,
            )
        finally:
            os.close(read_end)
        self._stderr_task = asyncio.create_task(self._drain_stderr())

    def write_and_close_stdin(self, text: str) -> None:
        """Send the whole input. It is buffered, so the program may read it late or not at all."""
        self.stdin.write(text.encode())
        self.stdin.close()

    def send(self, message: object) -> None:
        self.stdin.write(lenient_json.dumps(message) + b"\n")

    async def output(self) -> AsyncIterator[str]:
        """Yield the program's stdout as it arrives, with no limit on the length of a line."""
        decoder = codecs.getincrementaldecoder("utf-8")("replace")
        while data := await self.stdout.read(_READ_SIZE):
            if text := decoder.decode(data):
                yield text
        if text := decoder.decode(b"", final=True):
            yield text

    async def finish(self) -> int:
        """Give a finished program time to save its state, then kill it and return its status."""
        self.stdin.close()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_EXIT_TIMEOUT):
                await self._discard_output()
        await self.kill()
        return await self.wait()

    async def wait(self) -> int:
        """Wait for the whole tree. Return the program's exit status, or 128 plus its signal."""
        assert self._process
        assert self._stderr_task
        status = await self._process.wait()
        await asyncio.wait([self._stderr_task])
        self._close_supervisor_pipe()
        return status

    async def kill(self) -> None:
        self._close_supervisor_pipe()
        if self._process:
            await self._discard_output()  # asyncio reports an exit only when the pipes are empty.
            await self.wait()

    def _close_supervisor_pipe(self) -> None:
        if self._supervisor_pipe is not None:
            os.close(self._supervisor_pipe)
            self._supervisor_pipe = None

    async def _discard_output(self) -> None:
        if self.before_stopping:
            await self.before_stopping()
        async with self._stdout_lock:  # Two tasks may be stopping the program at once.
            while await self.stdout.read(_READ_SIZE):
                pass

    async def _drain_stderr(self) -> None:
        assert self._process
        assert self._process.stderr
        while data := await self._process.stderr.read(_READ_SIZE):
            self._stderr = (self._stderr + data)[-_STDERR_TAIL:]


async def json_lines(output: AsyncIterator[str]) -> AsyncIterator[dict[str, Any]]:
    """Yield the JSON objects in a program's output, skipping other lines such as banners."""
    pending: list[str] = []
    async for text in output:
        *ends, rest = text.split("\n")
        for end in ends:
            line, pending = "".join([*pending, end]), []
            if (found := parse_object(line)) is not None:
                yield found
        pending.append(rest)
    if (found := parse_object("".join(pending))) is not None:
        yield found
