"""Fuzzes how each adapter parses its program's output. The input stands in for the program."""

import asyncio
import atexit
import contextlib
import json
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any, cast

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from websockets.exceptions import ConnectionClosedOK

from fuzz.parsers import transcripts
from fuzz.parsers.target import Target, cut_up
from roost import CallFailed, Chunk, ConfigError, Request, Usage
from roost.files.folder import Folder
from roost_adapters import AdapterOptions
from roost_adapters.openclaw import runs
from roost_adapters.openclaw.gateway import Gateway
from roost_adapters.openclaw.policy import check_config
from roost_adapters.programs.acp import AcpAdapter
from roost_adapters.programs.base import ProgramAdapter
from roost_adapters.programs.claude import ClaudeAdapter
from roost_adapters.programs.codex import CodexAdapter
from roost_adapters.programs.command import CommandAdapter
from roost_adapters.programs.processes import ProcessTree
from roost_adapters.redaction import Redactor
from roost_protocol import ErrorCode

Reply = AsyncIterator[str | Chunk]

_NOWHERE = Path("/nonexistent")
_OPTIONS = AdapterOptions(project=_NOWHERE, state=_NOWHERE)
_DEVICE_KEY = Ed25519PrivateKey.generate()
_KNOWN_SECRET = "a-known-secret"
_STEPS_PER_LINE = 12  # Event loop iterations, enough for an ACP client to send its next request.
_RUNNER = asyncio.Runner(loop_factory=asyncio.new_event_loop)
atexit.register(_RUNNER.close)


class _Sink(asyncio.StreamWriter):
    def __init__(self) -> None:
        pass

    def __del__(self) -> None:
        pass

    def write(self, data: object) -> None:
        pass

    def close(self) -> None:
        pass

    async def drain(self) -> None:
        pass


class _ScriptedProcess(ProcessTree):
    """A fake program that prints fixed lines regardless of its input, and exits."""

    def __init__(self, output: bytes) -> None:
        super().__init__()
        self._stdout = asyncio.StreamReader()
        self.writer = asyncio.create_task(self._write_lines(output))

    @property
    def stdin(self) -> asyncio.StreamWriter:
        return _Sink()

    @property
    def stdout(self) -> asyncio.StreamReader:
        return self._stdout

    async def wait(self) -> int:
        return 0

    async def finish(self) -> int:
        self.writer.cancel()
        if self.before_stopping:
            await self.before_stopping()
        return 0

    async def _write_lines(self, output: bytes) -> None:
        for line in output.splitlines(keepends=True):
            for _ in range(_STEPS_PER_LINE):
                await asyncio.sleep(0)
            self._stdout.feed_data(line)
        for _ in range(_STEPS_PER_LINE):
            await asyncio.sleep(0)
        self._stdout.feed_eof()


class _Turn:
    request = Request(content="Hello", request_id="r", session_id="s")
    attachments, resuming, prompt = (), None, request.content
    usage = totals = Usage()
    space = SimpleNamespace(workspace=Folder(_NOWHERE), home=Folder(_NOWHERE))

    def __init__(self, output: bytes) -> None:
        self.tree = _ScriptedProcess(output)
        self.session = self

    async def start(self, *_: str, **__: object) -> ProcessTree:
        return self.tree

    def begin(self, conversation_id: str) -> None:
        assert isinstance(conversation_id, str)

    async def crash(self) -> CallFailed:
        return CallFailed(ErrorCode.ADAPTER_CRASH, "It exited")


def _turn_runner(adapter: type[ProgramAdapter]) -> Callable[[bytes], Reply]:
    async def run_turn(output: bytes) -> Reply:
        turn = _Turn(output)
        try:
            async for piece in adapter(_OPTIONS).run_turn(cast(Any, turn)):
                yield piece
        finally:
            await turn.tree.finish()

    return run_turn


class _GatewaySocket:
    def __init__(self, output: bytes) -> None:
        self._messages = iter(output.split(b"\n"))

    async def send(self, message: str) -> None:
        pass

    async def recv(self) -> bytes:
        if (message := next(self._messages, None)) is None:
            raise ConnectionClosedOK(None, None)
        return message


async def _openclaw(output: bytes) -> Reply:
    gateway = Gateway(cast(Any, _GatewaySocket(output)))
    with contextlib.suppress(ConnectionClosedOK):
        await gateway.sign_in("token", _DEVICE_KEY)
        config = (await gateway.request("config.get", {})).get("config")
        check_config(config, "main", "read", gateway.hello.get("protocol"))
        request_id = await gateway.send("agent", {})
        async for piece in runs.translate(gateway.frames(), request_id, transcripts.RUN_ID):
            yield piece


def _target(reply_to: Callable[[bytes], Reply], *turns: transcripts.Lines) -> Target:
    async def read(output: bytes) -> None:
        with contextlib.suppress(CallFailed, ConfigError):
            async for piece in reply_to(output):
                assert isinstance(piece.delta if isinstance(piece, Chunk) else piece, str | Usage)

    samples = ["".join(json.dumps(line) + "\n" for line in turn).encode() for turn in turns]
    return Target(lambda data: _RUNNER.run(read(data)), lambda: samples)


def _check_redaction(data: bytes) -> None:
    pieces = [piece.decode("latin-1") for piece in cut_up(data)]
    redactor = Redactor([_KNOWN_SECRET])
    chunks = [chunk for piece in pieces for chunk in redactor.feed(piece)] + redactor.flush()
    assert "".join(chunk.delta for chunk in chunks) == redactor.redact("".join(pieces))


_PREFIXES = ("sk-", "eyJ", "AKIA", "xoxb-", "secret_access_key = ", "-----BEGIN PRIVATE KEY-----")
_LEAKS = [f"say {prefix}{'A1' * 21}\n-----END {_KNOWN_SECRET}".encode() for prefix in _PREFIXES]

TARGETS = {
    "claude": _target(_turn_runner(ClaudeAdapter), transcripts.CLAUDE),
    "codex": _target(_turn_runner(CodexAdapter), transcripts.CODEX),
    "acp": _target(_turn_runner(AcpAdapter), transcripts.ACP, transcripts.ACP_REFUSAL),
    "command": _target(_turn_runner(CommandAdapter), transcripts.CLAUDE),
    "openclaw": _target(_openclaw, transcripts.OPENCLAW),
    "redaction": Target(_check_redaction, lambda: _LEAKS, (*_PREFIXES, "\\n", _KNOWN_SECRET)),
}
