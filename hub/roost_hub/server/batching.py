"""Batches each pass of the event loop: first all reads, then their handlers, then all writes.

A system call evicts the interpreter from the CPU caches, so grouping the calls saves a busy node
about a tenth of its CPU time. Nothing waits for a batch to fill: a single chunk is written in the
same pass.
"""

import asyncio
import logging
from typing import Protocol

logger = logging.getLogger(__name__)

_MAX_READS = 32  # Limits how long the first read in a batch is delayed.
# A larger read is handled at once, so that its socket can be paused before it is read again.
_SMALL_READ = 1024


class Handler(Protocol):
    def handle(self, data: bytes) -> None: ...
    def abort(self) -> None: ...


class Batch:
    def __init__(self) -> None:
        self.writes: list[tuple[asyncio.Transport, bytes]] | None = None
        """While reads are being handled, writes may be queued here. Otherwise this is None."""
        self._reads: list[tuple[Handler, bytes]] = []

    def add(self, handler: Handler, data: bytes) -> None:
        reads = self._reads
        reads.append((handler, data))
        if len(data) > _SMALL_READ or len(reads) >= _MAX_READS:
            self.run()
        elif len(reads) == 1:
            asyncio.get_running_loop().call_soon(self.run)

    def run(self) -> None:
        reads, self._reads = self._reads, []
        writes: list[tuple[asyncio.Transport, bytes]] = []
        self.writes = writes
        for handler, data in reads:
            try:
                handler.handle(data)
            except Exception:
                logger.exception("A socket's input could not be handled")
                handler.abort()
        self.writes = None
        for transport, data in writes:
            if not transport.is_closing():
                transport.write(data)


batch = Batch()
"""Shared by the whole process, which runs one node on one event loop."""
