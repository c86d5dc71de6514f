"""One hub process: uvicorn with our hooks, and a drain that starts on the signal."""

import asyncio
import contextlib
import gc
import signal
import socket
from collections.abc import Awaitable, Callable, Iterator

import uvicorn

from roost_hub.app import build_app
from roost_hub.core.settings import Settings
from roost_hub.server.drain import Drainer
from roost_hub.server.http_hook import HttpHook
from roost_hub.server.lifecycle import running_hub
from roost_hub.server.process import stop_signals
from roost_hub.server.socket_hook import Handshake
from roost_hub.web.services import Services

BACKLOG = 4096

Companion = Callable[[], Awaitable[None]]
"""A task that starts once the server is listening, and is cancelled before the drain."""

_INTERACTIVE_DRAIN = 1  # Whoever presses Ctrl-C is waiting at a terminal.
_KEEP_ALIVE = 75  # Longer than proxies keep an idle connection, so that they close first.
# At Python's default of 700, short-lived objects get promoted, which brings on full collections.
# With thousands of streams each of those stops the node for a fifth of a second.
_OBJECTS_BETWEEN_COLLECTIONS = 10_000


class Node(uvicorn.Server):
    _services: Services

    def __init__(self, settings: Settings, companion: Companion) -> None:
        self._settings = settings
        self._companion = companion
        self._drainer: Drainer | None = None
        self._stopping = asyncio.Event()
        config = uvicorn.Config(
            build_app(settings, lambda: contextlib.nullcontext(self._services)),
            http=HttpHook,
            ws=Handshake,
            lifespan="on",
            backlog=BACKLOG,
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=bool(settings.trusted_proxies),
            forwarded_allow_ips=list(settings.trusted_proxies),
            timeout_keep_alive=_KEEP_ALIVE,
            timeout_graceful_shutdown=1,
        )
        super().__init__(config)

    async def run_on(self, listener: socket.socket) -> None:
        async with running_hub(self._settings) as self._services:
            # Everything that exists by now is permanent, so the collector can skip it.
            gc.freeze()
            gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
            await self.serve([listener])

    def stop(self, number: int = signal.SIGTERM) -> None:
        if self._drainer is None:
            seconds = self._settings.drain_timeout
            is_orderly = number == signal.SIGTERM
            self._drainer = Drainer(self._services, seconds if is_orderly else _INTERACTIVE_DRAIN)
            self._stopping.set()
        elif number == signal.SIGINT:
            self._drainer.hurry()

    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        for number in stop_signals():
            asyncio.get_running_loop().add_signal_handler(number, self.stop, number)
        yield

    async def main_loop(self) -> None:
        ticking = asyncio.create_task(super().main_loop())
        try:
            await self._accompany()
            assert self._drainer
            if self._settings.workers > 1:
                for server in self.servers:
                    server.close()  # New connections go to the other workers.
            await self._drainer.run()
        finally:
            ticking.cancel()

    async def _accompany(self) -> None:
        try:
            async with asyncio.TaskGroup() as group:
                companion = group.create_task(self._run_companion())
                await self._stopping.wait()
                companion.cancel()
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None

    async def _run_companion(self) -> None:
        await self._companion()
