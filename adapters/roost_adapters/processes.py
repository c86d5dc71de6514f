"""A child program and all that it starts, none of which outlives its use."""

import asyncio
import codecs
import contextlib
import os
import sys
from collections.abc import AsyncIterator, Mapping, Sequence
from pathlib import Path

_KEEPER = Path(__file__).with_name("keeper.py")
_HUB_SECRETS = ("ROOST_TOKEN", "PLATFORM_SECRET", "REDIS_URL", "ROOST_WEBHOOK_SECRET")
_READ_SIZE = 64 * 1024
_STDERR_TAIL = 2000


class ProcessTree:
    def __init__(self) -> None:
        self._process: asyncio.subprocess.Process | None = None
        self._lifeline: int | None = None
        self._pumps: list[asyncio.Task[None]] = []
        self._stderr = b""

    @property
    def stderr_tail(self) -> str:
        return self._stderr.decode(errors="replace").strip()

    async def start(
        self, arguments: Sequence[str], directory: Path, stdin: bytes, variables: Mapping[str, str]
    ) -> None:
        inherited = {name: value for name, value in os.environ.items() if name not in _HUB_SECRETS}
        # The keeper ends the tree when this pipe closes, which it does however we die.
        far_end, self._lifeline = os.pipe()
        try:
            self._process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-I", "-S", str(_KEEPER), str(far_end), *arguments),
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                stderr=asyncio.subprocess.PIPE,
                cwd=directory,
                env={**inherited, **variables},
                pass_fds=[far_end],
                start_new_session=True,
            )
        finally:
            os.close(far_end)
        self._pumps += map(asyncio.create_task, (self._feed(stdin), self._drain_stderr()))

    async def output(self) -> AsyncIterator[str]:
        """Text as it comes, whatever the length of its lines."""
        assert self._process
        assert self._process.stdout
        decoder = codecs.getincrementaldecoder("utf-8")("replace")
        while data := await self._process.stdout.read(_READ_SIZE):
            if text := decoder.decode(data):
                yield text
        if text := decoder.decode(b"", final=True):
            yield text

    async def wait(self) -> int:
        """The program's exit status, or 128 plus its signal, once its descendants are gone too."""
        assert self._process
        status = await self._process.wait()
        await asyncio.wait(self._pumps)
        self._cut_lifeline()
        return status

    async def kill(self) -> None:
        self._cut_lifeline()
        if self._process and self._process.stdout:
            while await self._process.stdout.read(_READ_SIZE):
                pass  # asyncio reports an exit only when the pipes are empty.
            await self.wait()

    def _cut_lifeline(self) -> None:
        if self._lifeline is not None:
            os.close(self._lifeline)
            self._lifeline = None

    async def _feed(self, data: bytes) -> None:
        assert self._process
        assert self._process.stdin
        with contextlib.suppress(ConnectionError):  # A program need not read its input.
            self._process.stdin.write(data)
            await self._process.stdin.drain()
        self._process.stdin.close()

    async def _drain_stderr(self) -> None:
        assert self._process
        assert self._process.stderr
        while data := await self._process.stderr.read(_READ_SIZE):
            self._stderr = (self._stderr + data)[-_STDERR_TAIL:]
