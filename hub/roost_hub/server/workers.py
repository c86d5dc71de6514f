"""Runs several nodes on one listening socket. Each worker runs this module as its main."""

import asyncio
import contextlib
import logging
import os
import select
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable

import msgspec
import uvloop

from roost_hub.core.errors import StartupError
from roost_hub.core.settings import Settings
from roost_hub.server.node import Node
from roost_hub.server.process import prepare_process, stop_signals

logger = logging.getLogger("roost_hub.server.workers")

_POLL = 0.1
_RESTART_DELAY = 1
_TIME_TO_EXIT = 3


class _Worker:
    def __init__(self, settings: Settings, listener: socket.socket) -> None:
        self.started_at = time.monotonic()
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "roost_hub.server.workers", str(listener.fileno())],
            # The pipe carries the settings, and closes only if the supervisor dies.
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            pass_fds=[listener.fileno()],
            start_new_session=True,
        )
        assert self.process.stdin
        self.process.stdin.write(msgspec.json.encode(settings) + b"\n")
        self.process.stdin.flush()

    def wait_until_ready(self, interrupted: Callable[[], object]) -> None:
        assert self.process.stdout
        while not select.select([self.process.stdout], [], [], _POLL)[0]:
            if interrupted():
                return
        if (report := self.process.stdout.readline().decode().strip()) != "ready":
            raise StartupError(report or "A worker did not start")


def supervise(settings: Settings, listener: socket.socket, on_ready: Callable[[], None]) -> None:
    """Keep `settings.workers` nodes running until a signal comes, then pass it on."""
    signals: list[int] = []
    for number in stop_signals():
        signal.signal(number, lambda received, _: signals.append(received))
    workers = [_Worker(settings, listener) for _ in range(settings.workers)]
    try:
        for worker in workers:
            worker.wait_until_ready(lambda: signals)
        on_ready()
        while not signals:
            time.sleep(_POLL)
            for index, worker in enumerate(workers):
                status = worker.process.poll()
                if status is not None and time.monotonic() > worker.started_at + _RESTART_DELAY:
                    logger.warning("A worker exited (%d); starting another", status)
                    try:
                        workers[index] = _Worker(settings, listener)
                    except OSError as error:
                        logger.warning("The worker cannot be started yet: %s", error)
                        worker.started_at = time.monotonic()
    finally:
        listener.close()
        signals = signals or [signal.SIGTERM]
        _stop(workers, signals, settings.drain_timeout + settings.store_timeout + _TIME_TO_EXIT)


def _stop(workers: list[_Worker], signals: list[int], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while running := [each.process for each in workers if each.process.poll() is None]:
        if time.monotonic() > deadline:
            signals.append(signal.SIGKILL)
        while signals:
            number = signals.pop(0)
            for process in running:
                process.send_signal(number)
        time.sleep(_POLL)


async def _work(settings: Settings, listener: socket.socket) -> None:
    async def watch_supervisor() -> None:
        _report("ready")
        orphaned = asyncio.Event()
        loop = asyncio.get_running_loop()
        loop.add_reader(sys.stdin.fileno(), orphaned.set)
        try:
            await orphaned.wait()
        finally:
            loop.remove_reader(sys.stdin.fileno())
        node.stop(signal.SIGINT)

    node = Node(settings, watch_supervisor)
    await node.run_on(listener)


def _report(line: str) -> None:
    with contextlib.suppress(BrokenPipeError):
        os.write(sys.stdout.fileno(), f"{line}\n".encode())


def _main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # No traceback if it comes during start-up.
    settings = msgspec.json.decode(sys.stdin.buffer.readline(), type=Settings)
    prepare_process(settings)
    try:
        uvloop.run(_work(settings, socket.socket(fileno=int(sys.argv[1]))))
    except StartupError as error:
        _report(str(error))
        sys.exit(1)


if __name__ == "__main__":
    _main()
