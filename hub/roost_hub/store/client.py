"""The client through which the hub sends every command to the store."""

import asyncio
import errno
import logging
import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from redis import exceptions

from roost_hub.core import metrics
from roost_hub.core.background import Background
from roost_hub.core.errors import StoreUnavailable
from roost_hub.core.settings import MIB, Settings
from roost_hub.store.script import Result, Script, compiled, encode_arguments
from roost_hub.store.topology import Topology

logger = logging.getLogger(__name__)

Argument = str | bytes | int | float
_Command = tuple[tuple[Argument, ...], asyncio.Future[Any]]

LINK_ERRORS = (
    exceptions.ConnectionError,
    exceptions.TimeoutError,
    exceptions.ClusterError,
    exceptions.RedisClusterException,
    OSError,
)
# The server is up but refuses writes: it is full, busy, or short of disk or of replicas.
_REFUSED_WRITE_CODES = ("MISCONF", "NOREPLICAS", "BUSY", "OOM")

_CONNECTIONS = 4
_BATCH_COMMANDS = 256
_BATCH_BYTES = 1 * MIB
_PROBE_INTERVAL = 0.2
# redis-py must time out before the hub cancels it: only then does it look for a new master.
_CLIENT_TIMEOUT_FRACTION = 0.9


class Store:
    """Runs commands, pipelining whatever is waiting over a few connections.

    Commands that were not awaited one after the other may run in any order. Once one fails because
    the store is unreachable, the rest fail at once until a probe gets through.
    """

    def __init__(self, settings: Settings, background: Background) -> None:
        self.topology = Topology(
            settings.redis_url, settings.store_timeout * _CLIENT_TIMEOUT_FRACTION
        )
        self.available = True
        self.healthy_since = time.monotonic()
        """The time since which the store has accepted every write. Infinite while it is failing."""
        self._recovery_listeners: list[Callable[[], None]] = []
        self._prefix = settings.store_prefix
        self._timeout = settings.store_timeout
        self._background = background
        self._waiting: deque[_Command] = deque()
        self._senders = 0
        self._sender_starting = False

    def key(self, slot: str, *parts: str) -> str:
        """The name of a key. Keys with the same `slot` can be changed by one script."""
        return key_name(self._prefix, slot, *parts)

    def on_recovery(self, listener: Callable[[], None]) -> None:
        """Have `listener` called whenever the store takes writes again after a failure."""
        self._recovery_listeners.append(listener)

    async def command(self, *arguments: Argument) -> Any:
        """Raises StoreUnavailable, after which the command may or may not have run."""
        if not self.available:
            raise StoreUnavailable
        reply = asyncio.get_running_loop().create_future()
        self._waiting.append((arguments, reply))
        if self._senders < _CONNECTIONS and not self._sender_starting:
            self._senders += 1
            self._sender_starting = True
            self._background.spawn(self._send_waiting())
        try:
            return await reply
        finally:
            # An error's traceback refers to this frame, a cycle that would keep the arguments
            # alive.
            del reply

    async def fields(self, key: str) -> dict[str, str]:
        """A hash of text; empty if there is none."""
        found = await self.command("HGETALL", key)
        return {name.decode(): value.decode() for name, value in found.items()}

    async def run(self, key: str, script: Script[Result]) -> Result:
        """Run a script in the slot of `key`."""
        try:
            source, sha, decode_result = compiled(type(script))
        except OSError as error:
            if error.errno != errno.EMFILE:  # A script's first use reads its file.
                raise
            raise StoreUnavailable("This node has no free file descriptor") from None
        # Scripts name most of their keys themselves, so a Cluster would run one on either half of
        # a slot that is moving. With a second key that never exists, it waits for the whole move.
        arguments = 2, key, key + ":absent", encode_arguments(script)
        try:
            reply = await self.command("EVALSHA", sha, *arguments)
        except exceptions.NoScriptError:
            reply = await self.command("EVAL", source, *arguments)
        result: Result = decode_result(reply)
        return result

    async def _send_waiting(self) -> None:
        self._sender_starting = False
        try:
            while self._waiting:
                await self._send(self._take_batch())
        finally:
            self._senders -= 1

    def _take_batch(self) -> list[_Command]:
        batch: list[_Command] = []
        size = 0
        while self._waiting and len(batch) < _BATCH_COMMANDS and size < _BATCH_BYTES:
            batch.append(self._waiting.popleft())
            size += sum([len(part) for part in batch[-1][0] if type(part) is bytes])
        return batch

    async def _send(self, batch: list[_Command]) -> None:
        began = time.monotonic()
        try:
            pipeline = self.topology.client.pipeline(transaction=False)
            for arguments, _ in batch:
                pipeline.execute_command(*arguments)
            async with asyncio.timeout(self._timeout):
                results = await pipeline.execute(raise_on_error=False)
        except Exception as error:
            results = [error] * len(batch)
        metrics.store_latency.observe(time.monotonic() - began)
        for (_, reply), result in zip(batch, results, strict=True):
            if isinstance(result, Exception):
                _fail(reply, self._classify(result))
            elif not reply.done():
                reply.set_result(result)

    def _classify(self, error: Exception) -> Exception:
        if isinstance(error, (exceptions.RedisError, *LINK_ERRORS)):
            # These refer to frames that hold both the error and its whole batch, a reference cycle.
            error.__traceback__ = error.__context__ = error.__cause__ = None
        # Treat a demoted master as unreachable: its address may lead elsewhere by now.
        if isinstance(error, (*LINK_ERRORS, exceptions.ReadOnlyError)):
            self._record_failure(error)
            self.available = False
            while self._waiting:
                _fail(self._waiting.popleft()[1], StoreUnavailable())
            return StoreUnavailable()
        if _refuses_writes(error):
            self._record_failure(error)
            return StoreUnavailable("The store is full or takes no writes")
        return error

    def _record_failure(self, cause: Exception) -> None:
        if self.healthy_since != math.inf:
            self.healthy_since = math.inf
            logger.warning("The store is failing (%s)", str(cause) or type(cause).__name__)
            self._background.spawn(self._await_recovery())

    async def _await_recovery(self) -> None:
        while not await self._probe():
            pass
        self.available, self.healthy_since = True, time.monotonic()
        logger.info("The store is back")
        for listener in self._recovery_listeners:
            listener()

    async def _probe(self) -> bool:
        await asyncio.sleep(_PROBE_INTERVAL)
        try:
            # No extra deadline here: the client may have to time out on several servers in turn.
            await self.topology.client.set(self.key("probe"), 1, ex=1)
        except exceptions.ReadOnlyError:
            await self.topology.drop_connections()
        except (exceptions.RedisError, *LINK_ERRORS) as error:
            # A store that only refuses writes can still be read.
            self.available = self.available or _refuses_writes(error)
        else:
            return True
        return False


def key_name(prefix: str, slot: str, *parts: str) -> str:
    return ":".join([prefix, f"{{{slot}}}", *parts])


def _refuses_writes(error: Exception) -> bool:
    return isinstance(error, exceptions.RedisError) and error.status_code in _REFUSED_WRITE_CODES


def _fail(reply: asyncio.Future[Any], error: Exception) -> None:
    if not reply.done():
        reply.set_exception(error)
